"""Join files that give one triangle at successive dates, such as this year's statement and last's.

They repeat most of their cells. That shows which triangle a statement with no name continues.
"""

import re

import polars as pl

from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.parsing import names
from lossbench.ingest.parsing.expressions import AGE, KNOWN, ORIGIN_START
from lossbench.schemas.cells import KEY, ORIGIN, TRIANGLE

_EDITION = ["file", *TRIANGLE]
_OLD = [f"{name}_old" for name in _EDITION]
_CELL = ["origin", "lag", "variable"]
_YEAR = re.compile(r"(?:19|20)\d\d")
_LEAST_CELLS, _LEAST_SHARE = 3, 0.8


def latest_editions(
    frames: list[pl.DataFrame], files: list[str], messages: Messages
) -> tuple[list[pl.DataFrame], list[str]]:
    """Blank the cells that a later edition gives again, and give editions one file name."""
    if len(set(files)) < 2:
        return frames, files
    stacked = pl.concat(
        frame.with_columns(file=pl.lit(file), part=pl.lit(n))
        for n, (frame, file) in enumerate(zip(frames, files, strict=True))
    ).with_columns(last=(ORIGIN_START + AGE).filter(KNOWN).max().over(_EDITION))
    if stacked["last"].drop_nulls().n_unique() < 2 or not (pairs := _pairs(stacked)).height:
        return frames, files
    # An edition takes the names of the one that it continues, if that has any.
    adopted = pairs.sort("company_old", "line_old").unique(_EDITION, keep="last")
    members = pl.concat(
        [pairs.select(_EDITION), pairs.select(_OLD).rename(dict(zip(_OLD, _EDITION, strict=True)))]
    )
    stacked = (
        stacked.join(
            members.unique().with_columns(joined=True),
            on=_EDITION,
            how="left",
            maintain_order="left",
        )
        .join(adopted.select(*_EDITION, *_OLD[1:]), on=_EDITION, how="left", maintain_order="left")
        .with_columns(pl.coalesce(f"{name}_old", name).alias(name) for name in TRIANGLE)
        .with_columns(series=pl.col("file").replace(_series(pairs)))
    )
    restated = 0
    for name in names.AMOUNTS:
        value, group = pl.col(name), ["series", *(ORIGIN if name in names.SIZES else KEY)]
        newest = pl.col("last").filter(value.is_not_null()).max().over(group)
        stacked = stacked.with_columns(
            is_old=(pl.col("joined") & (pl.col("last") < newest)).fill_null(False)
        )
        kept = value.filter(~pl.col("is_old")).max().over(group)
        restated += stacked.select((pl.col("is_old") & (value != kept)).sum()).item()
        stacked = stacked.with_columns(pl.when(~pl.col("is_old")).then(value).alias(name))
    messages.warn(
        "",
        f"{join_names(pairs['file'].unique().sort())} continues "
        f"{join_names(pairs['file_old'].unique().sort())}"
        f" at a later date. Where both give an amount the later is used; {restated:,} differ.",
    )
    series = _series(pairs)
    return (
        [stacked.filter(part=n).select(frame.columns) for n, frame in enumerate(frames)],
        [series.get(file, file) for file in files],
    )


def _pairs(stacked: pl.DataFrame) -> pl.DataFrame:
    """Each edition with each earlier one that it continues.

    Their shared cells mostly agree, or else their files' names differ only in the year.
    """
    cells = stacked.unpivot(list(names.LOSSES), index=[*_EDITION, "last", "origin", "lag"])
    cells = cells.filter(pl.col("value").is_finite(), pl.col("value") != 0)
    is_later = pl.all_horizontal(
        pl.col("last") > pl.col("last_old"),
        pl.col("file") != pl.col("file_old"),
        *((pl.col(name) == "") | (pl.col(name) == pl.col(f"{name}_old")) for name in TRIANGLE),
    )
    equal = cells.join(cells, on=[*_CELL, "value"], suffix="_old").filter(is_later)
    equal = equal.group_by(*_EDITION, *_OLD).len("equal").filter(pl.col("equal") >= _LEAST_CELLS)
    old_cells = cells.select(*_CELL, pl.col(_EDITION).name.suffix("_old"))
    agreeing = (
        equal.join(cells, on=_EDITION)
        .join(old_cells, on=[*_OLD, *_CELL])
        .group_by(*_EDITION, *_OLD)
        .agg(share=pl.col("equal").first() / pl.len())
        .filter(pl.col("share") >= _LEAST_SHARE)
    )
    dated = (
        cells.select(*_EDITION, "last")
        .unique()
        .filter(
            pl.col("file").str.extract(_YEAR.pattern, 0)
            == ((pl.col("last") - 1) // 12).cast(pl.String)
        )
        .with_columns(stem=pl.col("file").str.replace(_YEAR.pattern, ""))
    )
    by_name = dated.join(dated, on="stem", suffix="_old").filter(
        is_later, *(pl.col(name) == pl.col(f"{name}_old") for name in TRIANGLE)
    )
    return pl.concat(each.select(*_EDITION, *_OLD) for each in (agreeing, by_name)).unique()


def _series(pairs: pl.DataFrame) -> dict[str, str]:
    """One name for all the files that are linked as editions."""
    series: dict[str, str] = {}
    for new, old in sorted(set(pairs.select("file", "file_old").iter_rows())):
        kept, replaced = series.setdefault(old, old), series.setdefault(new, new)
        series = {file: kept if name == replaced else name for file, name in series.items()}
    return series

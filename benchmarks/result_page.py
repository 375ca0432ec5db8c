"""The generated blocks of the README and the manual: which section writes each, and their Markdown.

A block stands between `<!-- SECTION: BLOCK -->` and `<!-- end -->`, on any of `PAGES`. The rest of
a page is prose.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from lossbench.scoring.comparison import summarise, summary_table
from lossbench.scoring.tables import CASE, ENTRY

PAGES = tuple(
    Path(__file__).parents[1] / name
    for name in ("README.md", "docs/results.md", "docs/appendix.md", "docs/gp-study.md")
)
_BLOCK = re.compile(r"^<!-- (\w+: [\w ]+) -->\n(?:(?!<!--).*\n)*<!-- end -->$", re.MULTILINE)

Row = Mapping[str, Any]
# How each column is written, from a row of `summary_table`.
COLUMNS: dict[str, Callable[[Row], str]] = {
    "Cases": lambda row: str(row["cases"]),
    "Failed": lambda row: str(row["failed"]),
    "Unconverged": lambda row: str(row["unconverged"]),
    "CRPS": lambda row: shown(row["crps"], 4),
    "Ratio": lambda row: interval(row["crps_ratio"], row["crps_ratio_low"], row["crps_ratio_high"]),
    "Median ratio": lambda row: shown(row["median_ratio"]),
    "In dollars": lambda row: shown(row["amount_ratio"]),
    "Won": lambda row: shown(row["share_won"]),
    "Bias": lambda row: "-" if row["bias"] is None else f"{row['bias']:+.3f}",
    "90% cover": lambda row: shown(row["coverage_90"]),
    "Above 99.5%": lambda row: shown(row["above_99_5"]),
    "K-S": lambda row: shown(row["ks"]),
}
RATIOS = ("Cases", "Ratio", "Median ratio", "In dollars", "Won")
CALIBRATION = ("90% cover", "Above 99.5%", "K-S")
MODEL_COLUMNS = (
    "Cases",
    "Failed",
    "Unconverged",
    "CRPS",
    "Ratio",
    "Median ratio",
    "Bias",
    "90% cover",
    "K-S",
)
# Mean yearly premium, in USD thousands.
SIZES = {"1: under $1m": 1e3, "2: $1m to $10m": 1e4, "3: $10m to $100m": 1e5}


@dataclass(frozen=True)
class Section:
    """`write` takes the `Trials`, then the file of the flag that it `needs`, if any. It yields the
    Markdown of each of its `blocks` in turn."""

    write: Callable[..., Iterable[str]]
    blocks: tuple[str, ...]
    needs: str | None = None

    @property
    def name(self) -> str:
        return self.write.__name__

    @property
    def markers(self) -> list[str]:
        return [f"{self.name}: {block}" for block in self.blocks]

    def run(self, *arguments: Any) -> dict[str, str]:
        """Each block's Markdown, by marker."""
        return dict(zip(self.markers, self.write(*arguments), strict=True))


def section(*blocks: str, needs: str | None = None) -> Callable[..., Section]:
    """Make a function the section of its own name, which writes these blocks."""
    return lambda write: Section(write, blocks, needs)


def markers(page: str) -> list[str]:
    return _BLOCK.findall(page)


def rewritten(page: str, blocks: Mapping[str, str]) -> str:
    """The page with these blocks in place of those under the same markers."""
    return _BLOCK.sub(
        lambda old: marked(old[1], blocks[old[1]]) if old[1] in blocks else old[0], page
    )


def marked(marker: str, text: str) -> str:
    return f"<!-- {marker} -->\n\n{text}\n\n<!-- end -->"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def summary(
    scores: pl.DataFrame, labels: Sequence[str], columns: Sequence[str] = (*RATIOS, *CALIBRATION)
) -> str:
    """A row of `COLUMNS` for each group. A label `2: text` sorts by its number and shows its text.

    Failed or unconverged fits that have no column are counted under the table.
    """
    groups = summary_table(scores, [name for name in labels if name not in ENTRY])
    rows = (
        [
            *(f"`{row[n]}`" if n == "model" else str(row[n]).split(": ")[-1] for n in labels),
            *(COLUMNS[name](row) for name in columns),
        ]
        for row in groups.iter_rows(named=True)
    )
    unseen = [
        f"\n\n{name} fits among these: {count}."
        for name in ("Failed", "Unconverged")
        if name not in columns and (count := groups[name.lower()].sum())
    ]
    return table([*map(str.capitalize, labels), *columns], rows) + "".join(unseen)


def by_year(scores: pl.DataFrame, columns: Sequence[str] = (*RATIOS, *CALIBRATION)) -> str:
    """A row for each valuation and one for all, then how many of the valuations pass K-S."""
    yearly = summary_table(scores, ["valuation"])
    passed = (yearly["ks"] <= yearly["ks_critical"]).sum()
    rows = summary(with_all(scores, "valuation"), ["valuation"], columns)
    return f"{rows}\n\nIt passes K-S at {passed} of the {len(yearly)} valuations."


def informed_over_default(scores: pl.DataFrame) -> str:
    """What informed priors do for each model that takes them."""
    rows = []
    informed = scores.filter(priors="informed").partition_by("model", as_dict=True)
    for (model,), own in informed.items():
        gain = summarise(against(own, scores.filter(model=model, priors="default")))
        rows.append([f"`{model}`", COLUMNS["Ratio"](gain), COLUMNS["Median ratio"](gain)])
    return table(["Model", "Ratio", "Median ratio"], rows)


def against(scores: pl.DataFrame, rival: pl.DataFrame) -> pl.DataFrame:
    """The scores, with the rival's on the same cases as their baseline."""
    baseline = rival.select(*CASE, baseline_crps="crps")
    return scores.drop("baseline_crps").join(baseline, on=CASE, how="left", maintain_order="left")


def with_all(scores: pl.DataFrame, label: str) -> pl.DataFrame:
    """Every case twice: under its own label, and under `All`, which sorts after any year."""
    own = scores.with_columns(pl.col(label).cast(pl.String))
    return pl.concat([own, own.with_columns(pl.lit("All").alias(label))])


def with_size(scores: pl.DataFrame) -> pl.DataFrame:
    """Label each case, as `premium`, with the band of its mean yearly premium."""
    size = pl.lit("4: over $100m")
    for label, limit in reversed(SIZES.items()):
        size = pl.when(pl.col("log_size").exp() < limit).then(pl.lit(label)).otherwise(size)
    return scores.with_columns(premium=size)


def shown(value: Any, decimals: int = 3) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def interval(ratio: float | None, low: float | None, high: float | None) -> str:
    return "1" if low == high == 1 else f"{shown(ratio)} ({shown(low, 2)} to {shown(high, 2)})"

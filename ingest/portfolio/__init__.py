"""Read a file of quotes, policies or claims as the segments that monitoring fits."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.messages import Messages, join_names
from lossbench.ingest.portfolio.periods import Label, read_periods
from lossbench.ingest.portfolio.roles import assign_roles, is_no_risk_factor, unassigned
from lossbench.ingest.portfolio.typed_table import read_table
from lossbench.schemas.errors import InputError
from lossbench.schemas.monitor import SUPPORT, MonitorConfig, Portfolio, Segment, in_support
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.smooth_effect import SmoothEffect
from lossbench.schemas.triangle import Array

MAX_PERIODS = 1000
MAX_SEGMENTS = 50
MAX_COEFFICIENTS = 100
MAX_DESIGN_CELLS = 50_000_000
# A text column with more values than this is a feature only when it is named as one.
MOST_LEVELS = 30

_ANSWERS = dict.fromkeys(("yes", "y", "true", "t"), 1.0) | dict.fromkeys(
    ("no", "n", "false", "f"), 0.0
)


def read_portfolio(
    source: Any, config: MonitorConfig | None = None, reading: ReadOptions | None = None
) -> Portfolio:
    """Read and check a portfolio: a CSV, Excel or Parquet file, or a polars or pandas frame."""
    config, reading = config or MonitorConfig(), reading or ReadOptions.model_validate({})
    where = str(source) if isinstance(source, str | Path) else "The table"
    table = read_table(source, reading, text=[*config.factors, *filter(None, [config.by])])
    frame, messages = table.frame, Messages()
    config = assign_roles(config, frame.columns, where)
    assert config.period is not None
    checker = _Checker(frame, table.rows, where, messages)
    period, label, grain = read_periods(
        frame[config.period], config.grain, where, reading, messages
    )
    checker.require(config.period, period.is_not_null(), "a date or a whole number")
    if config.features is None:
        features = _usable_features(frame, period, config, where, messages)
        config = config.model_copy(update={"features": features})
    curved = [name for name in config.smooth if name not in _inputs(config)]
    features = (*(config.features or ()), *curved)
    config = config.model_copy(update={"grain": grain, "features": features})
    rows = _measures(checker, config).with_columns(period=period)
    inputs = {
        name: checker.numbers(name, 0.0)
        if name in config.smooth
        else checker.feature(name, name in config.factors)
        for name in _inputs(config)
    }
    rows = rows.with_columns(segment=checker.feature(config.by, True) if config.by else pl.lit(""))
    messages.raise_faults()
    counted = (rows["weight"] > 0) & (rows["exposure"] > 0)
    if not counted.any():
        raise InputError(f"{where} has no row with a positive weight and exposure.")
    if not counted.all():
        messages.note(where, f"{(~counted).sum():,} row(s) have no weight or exposure to count.")
    names = sorted(rows.filter(counted)["segment"].unique())
    limits.within(len(names), MAX_SEGMENTS, f"values of {config.by!r}", where)
    segments = []
    for name in names:
        own = counted & (rows["segment"] == name)
        columns = {key: values.filter(own) for key, values in inputs.items()}
        place = f"{where}, {name}" if name else where
        segments.append(_segment(name, rows.filter(own), columns, config, label, place, messages))
    notes = (*table.notes, _summary(where, config, frame.height), *messages.notes)
    return Portfolio(where, config, tuple(segments), notes, (*table.warnings, *messages.warnings))


class _Checker:
    """Collects every bad cell, so that one error lists them with their rows."""

    def __init__(
        self, frame: pl.DataFrame, rows: tuple[int, ...], where: str, messages: Messages
    ) -> None:
        self.frame, self.rows, self.where, self.messages = frame, pl.Series(rows), where, messages

    def require(self, name: str, valid: pl.Series, wanted: str) -> None:
        wrong = ~valid.fill_null(True)
        cells = pl.DataFrame({"row": self.rows, "text": self.frame[name].cast(pl.String)})
        self.messages.fault(
            f"not {wanted}",
            cells.filter(wrong).with_columns(
                pl.col("text").fill_null(""), source=pl.lit(self.where), heading=pl.lit(name)
            ),
            f"{{text!r}} under {{heading!r}} must be {wanted}. Correct it, or remove the row.",
        )

    def numbers(self, name: str | None, default: float, blanks: bool = False) -> pl.Series:
        if name is None:
            return pl.Series(np.full(self.frame.height, default))
        column = self.frame[name]
        if not column.dtype.is_numeric():
            text = column.cast(pl.String).str.to_lowercase()
            answers = text.replace_strict(_ANSWERS, default=None, return_dtype=pl.Float64)
            column = answers.fill_null(text.cast(pl.Float64, strict=False))
        valid = column.is_finite().fill_null(False)
        self.require(name, valid | self.frame[name].is_null() if blanks else valid, "a number")
        return column.cast(pl.Float64).fill_nan(None)

    def feature(self, name: str, is_factor: bool) -> pl.Series:
        if self.frame[name].dtype.is_numeric() and not is_factor:
            return self.numbers(name, 0.0)
        return self.frame[name].cast(pl.String).fill_null("(blank)")


def _inputs(config: MonitorConfig) -> list[str]:
    return [*(config.features or ()), *config.fixed]


def _measures(checker: _Checker, config: MonitorConfig) -> pl.DataFrame:
    """Read and check each row's response, weight, exposure, offset and own rate."""
    y, weight = checker.numbers(config.response, 1.0), checker.numbers(config.weight, 1.0)
    exposure = checker.numbers(config.exposure, 1.0)
    if config.weight:
        checker.require(config.weight, weight >= 0, "zero or more")
    if config.exposure:
        valid = (exposure > 0) | ((exposure == 0) & (y == 0))
        checker.require(config.exposure, valid, "positive, or zero beside a response of zero")
    if config.response and config.loss in SUPPORT:
        valid = pl.Series(in_support(config.loss, y.to_numpy())) | y.is_null()
        wanted = f"{SUPPORT[config.loss]} for the {config.loss} loss"
        checker.require(config.response, valid | (weight == 0) | (exposure == 0), wanted)
    offset = checker.numbers(config.offset, 0.0)
    own_rate = checker.numbers(config.own_rate, np.nan, blanks=True)
    measures = {"y": y, "weight": weight, "exposure": exposure, "offset": offset}
    return pl.DataFrame({**measures, "own_rate": own_rate, "row": checker.rows})


def _usable_features(
    frame: pl.DataFrame, period: pl.Series, config: MonitorConfig, where: str, messages: Messages
) -> tuple[str, ...]:
    """The columns without a role, less identifiers, dates and other outcomes."""
    kept: list[str] = []
    left: list[str] = []
    for name in unassigned(config, frame.columns):
        column = frame[name]
        unsuited = (
            is_no_risk_factor(name)
            or column.dtype.is_temporal()
            or (not column.dtype.is_numeric() and column.n_unique() > MOST_LEVELS)
            or _follows_period(column, period)
        )
        (left if unsuited and name not in (*config.factors, *config.smooth) else kept).append(name)
    if left:
        messages.note(where, f"not used, unless named with --feature: {join_names(left, 30)}.")
    return tuple(kept)


def _follows_period(column: pl.Series, period: pl.Series) -> bool:
    """Whether a column has a single value within each period."""
    return pl.DataFrame({"value": column, "period": period}).n_unique() == period.n_unique()


def _segment(
    name: str,
    rows: pl.DataFrame,
    columns: dict[str, pl.Series],
    config: MonitorConfig,
    label: Label,
    where: str,
    messages: Messages,
) -> Segment:
    """Build one segment, with its features encoded and centred."""
    period = rows["period"].to_numpy()
    first, last = int(period.min()), int(period.max())
    if last - first >= MAX_PERIODS:
        raise InputError(
            f"{where} runs from {label(first)} to {label(last)}, over {MAX_PERIODS:,} periods. "
            "Check those two, or choose a longer --grain."
        )
    width = 1 + sum(1 if c.dtype.is_numeric() else c.n_unique() - 1 for c in columns.values())
    effects = _effects(columns, config)
    width += sum(len(effect.names) - 1 for effect in effects.values())
    limits.within(width, MAX_COEFFICIENTS, "coefficients (one for each category level)", where)
    limits.within(width * rows.height, MAX_DESIGN_CELLS, "rows times coefficients", where)
    size = (rows["weight"] * rows["exposure"]).to_numpy()
    features: dict[str, Array] = {}
    fixed: set[str] = set()
    for key, column in columns.items():
        if column.n_unique() == 1:
            messages.note(where, f"{key!r} has one value only, so it has no coefficient.")
            continue
        encoded, base = _encode(key, column, size)
        if key in effects:
            encoded = effects[key].features(column.to_numpy())
            messages.note(where, f"the curve of {key!r} is relative to {effects[key].reference:g}.")
        elif key in config.smooth:
            messages.note(where, f"{key!r} has two values only, so its effect is a straight line.")
        if clash := encoded.keys() & {"intercept", *features}:
            raise InputError(f"{where}: two coefficients would be {join_names(clash)}. Rename one.")
        features |= {k: values - np.average(values, weights=size) for k, values in encoded.items()}
        if base is not None:
            messages.note(where, f"the levels of {key!r} are relative to {base!r}.")
        if key in config.fixed:
            fixed |= encoded.keys()
        elif _follows_period(column, rows["period"]):
            raise InputError(
                f"{where}: {key!r} is the same throughout each period, so a change in its "
                "coefficient cannot be told from one in the intercept. Give it as --fixed."
            )
    return Segment(
        name,
        tuple(label(number) for number in range(first, last + 1)),
        period - first,
        rows["y"].to_numpy(),
        features,
        frozenset(fixed),
        rows["weight"].to_numpy(),
        rows["offset"].to_numpy(),
        rows["exposure"].to_numpy() if config.exposure else None,
        tuple(effects.values()),
        rows["own_rate"].to_numpy() if config.own_rate else None,
        rows["row"].to_numpy(),
        {key: column.to_numpy() for key, column in columns.items() if config.missing_factors},
    )


def _effects(columns: dict[str, pl.Series], config: MonitorConfig) -> dict[str, SmoothEffect]:
    """The smooth effects by column. A column of one or two values in this segment has no curve."""
    return {
        name: SmoothEffect.of(name, columns[name].to_numpy(), config.knots)
        for name in config.smooth
        if columns[name].n_unique() > 2
    }


def _encode(name: str, column: pl.Series, size: Array) -> tuple[dict[str, Array], str | None]:
    """Encode a feature as columns, and name the base level if it is a category.

    A number stays as it is. A category gets an indicator for each level but the largest.
    """
    if column.dtype.is_numeric():
        return {name: column.to_numpy()}, None
    levels = sorted(column.unique())
    codes = column.cast(pl.Enum(levels)).to_physical().to_numpy()
    base = int(np.argmax(np.bincount(codes, size)))
    indicators = {
        f"{name}={level}": (codes == k) * 1.0 for k, level in enumerate(levels) if k != base
    }
    return indicators, levels[base]


def _summary(where: str, config: MonitorConfig, rows: int) -> str:
    roles = {role: getattr(config, role) for role in ("response", "exposure", "weight", "offset")}
    parts = [f"{rows:,} rows", f"{config.loss} loss"]
    parts += [f"{role} {name!r}" for role, name in roles.items() if name]
    parts += [f"own rate {config.own_rate!r}"] if config.own_rate else []
    parts.append(f"period {config.period!r}" + (f" by {config.grain}" if config.grain else ""))
    lists = {"features": config.features, "fixed": config.fixed, "smooth": config.smooth}
    parts += [f"{role} {join_names(names, 30)}" for role, names in lists.items() if names]
    return f"{where}: {'; '.join(parts)}."

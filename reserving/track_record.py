"""The backtest that applies to a fit, and the sentence that quotes it or says there is none."""

from dataclasses import dataclass

from lossbench.models.development.tails import TailMethod
from lossbench.models.registry import BASELINES
from lossbench.schemas.lines import ALL_LINES, LINES
from lossbench.schemas.prior_set import ConditionRecord, PriorSet, PriorSource, TrackRecord
from lossbench.schemas.triangle import MEASURES, Measure, Triangle
from lossbench.scoring.cases import year_range
from lossbench.scoring.conditions import Condition, condition_of, size_band
from lossbench.scoring.study import HELD_OUT_DIAGONALS

# A record of fewer cases is mostly luck.
LEAST_QUOTED_CASES = 20

_FULL = Condition((*MEASURES, "premium"), "full")
_SHAPES = {
    "full": "ten-lag triangles",
    "short": "short triangles (most with five lags)",
    "irregular": "triangles with zeros, gaps or run-off",
}
_SIZES = {"small": "under 1m", "medium": "1m to 10m", "large": "over 10m"}


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a fit really was. `changed` says that its options, or a stack's members, are not the
    usual ones."""

    task: str
    model: str
    priors: PriorSource
    triangle: Triangle
    loss_definition: Measure
    tail: TailMethod = "none"
    changed: bool = False


@dataclass(frozen=True)
class Quote:
    """The record that applies, if one does, and what an exhibit says of it."""

    record: ConditionRecord | TrackRecord | None
    sentence: str


def records_only(priors: PriorSet) -> PriorSet:
    """The version without its values, which is all that `quote_record` needs in a worker."""
    lines: dict[str, object] = {line: {} for line in priors.lines}
    trial = priors.trial and records_only(priors.trial)
    return priors.model_copy(
        update={"lines": lines, "provenance": {}, "trial": trial, "seen": None}
    )


def line_record(priors: PriorSet, task: str, line: str) -> tuple[list[TrackRecord], str]:
    """Every model's backtest on the line, else on all lines together, and whose backtests."""
    own = [record for record in priors.track_record if record.task == task]
    found = [r for r in own if r.line == line] or [r for r in own if r.line == ALL_LINES]
    source = f"prior version {priors.root.name}, on {priors.loss_definition} losses"
    return found, source + (" of a sample of companies" if priors.sample else "")


def quote_record(priors: PriorSet, fit: Fitted) -> Quote:
    """The version's narrowest record that fits: by line and size, by line, by size, or of all."""
    if fit.changed:
        return _none(priors, fit, "with these options")
    if not fit.triangle.is_annual:
        return _none(priors, fit, "on triangles that are not annual")
    if fit.loss_definition != priors.loss_definition:
        return _none(priors, fit, f"on {fit.loss_definition} losses")
    if fit.task == "forecast":
        return _held_out(priors, fit) or _none(priors, fit, "with these priors")
    condition = condition_of(fit.triangle, fit.loss_definition)
    if condition is None:
        lags = fit.triangle.with_losses(fit.loss_definition).shape[1]
        return _none(priors, fit, f"on triangles of {lags} lags")
    found = _by_condition(priors, fit, condition)
    if found is None and condition == _FULL and fit.tail == "none":
        found = _held_out(priors, fit)
    tail = "no tail" if fit.tail == "none" else "this tail"
    return found or _none(priors, fit, f"with these priors and {tail}, on {_described(condition)},")


def _by_condition(priors: PriorSet, fit: Fitted, condition: Condition) -> Quote | None:
    """The baseline was scored with no tail, so the error is quoted only where the model had none
    either. The coverage is that of the fit as it is."""
    if fit.priors.version != priors.name or fit.tail not in ("none", "auto"):
        return None
    alike = {
        (record.line, record.size, record.tail): record
        for record in priors.condition_records or ()
        if record.model == fit.model
        and Condition(record.columns, record.shape) == condition
        and record.cases >= LEAST_QUOTED_CASES
    }
    line, size = fit.priors.line or ALL_LINES, size_band(fit.triangle.log_size)
    tail = fit.tail == "auto"
    narrowest = ((line, size), (line, None), (ALL_LINES, size), (ALL_LINES, None))
    record = next((alike[*key, tail] for key in narrowest if (*key, tail) in alike), None)
    if record is None:
        return None
    years = " to ".join(map(str, sorted({record.valuations[0], record.valuations[-1]})))
    sized = f", yearly premium {_SIZES[record.size]}" if record.size else ""
    said = [
        f"Backtests of {record.cases:,} cases valued {years}, with outcomes to {priors.root.as_of} "
        f"({_source(priors)}): {_where(record.line)}{sized}; {_described(condition)}."
    ]
    if level := alike.get((record.line, record.size, False)):
        said.append(
            f"On {priors.loss_definition} losses at the last lag, with no tail on either, "
            f"{fit.model} had {level.crps_ratio:.2f} times the error (CRPS) of "
            f"{BASELINES[fit.task]} ({level.median_ratio:.2f} in the median case, "
            f"{level.amount_ratio:.2f} in money)."
        )
    said.append(
        f"With its tail, its 90% intervals held {record.coverage_90:.0%} of outcomes, taken as "
        "paid plus the reserves still held at the last lag."
        if tail
        else f"Its 90% intervals held {record.coverage_90:.0%} of outcomes."
    )
    if record.failed:
        said.append(f"It failed on {record.failed:,} of the cases.")
    if line == ALL_LINES:
        said.append("Each case had its own line's priors, which this fit lacks.")
    return Quote(record, " ".join(said))


def _held_out(priors: PriorSet, fit: Fitted) -> Quote | None:
    """From the test of every model at one valuation, on the standard panel with no tail."""
    if fit.priors.version not in (None, priors.name):
        return None
    own = fit.task, fit.model, "default" if fit.priors.version is None else "informed"
    by_line = {r.line: r for r in priors.track_record if (r.task, r.model, r.priors) == own}
    record = by_line.get(fit.priors.line or fit.triangle.line) or by_line.get(ALL_LINES)
    if record is None:
        return None
    baseline = BASELINES[fit.task]
    error = f"had {record.crps_ratio:.2f} times the error (CRPS) of {baseline}"
    years = f" valued {priors.root.held_out}" if priors.root.held_out else ""
    return Quote(
        record,
        f"In backtests of {record.cases:,} cases in {_where(record.line)}{years}, on "
        f"{priors.loss_definition} losses at the last lag known by {priors.root.as_of}, with no "
        f"tail, {fit.model} {'was the baseline' if fit.model == baseline else error}, and its "
        f"90% intervals held {record.coverage_90:.0%} of outcomes ({_source(priors)}).",
    )


def _none(priors: PriorSet, fit: Fitted, condition: str) -> Quote:
    return Quote(None, f"No backtest of {fit.model} {condition} is on record. {_how(priors, fit)}")


def _how(priors: PriorSet, fit: Fitted) -> str:
    """The command that tests the fit's model on the same data, with the fit's priors if they have
    not seen the years that it would hold out."""
    first, last = year_range([fit.triangle])
    flags, caveat = "--priors default", ""
    if fit.priors.version is not None and priors.as_of < last:
        held = min(HELD_OUT_DIAGONALS, max((last - first) // 3, 1))
        flags = f"--priors {fit.priors.version} --valuation {max(priors.as_of, last - held)}"
    elif fit.priors.version is not None:
        flags = "--priors informed"
        caveat = f", under earlier priors, since version {priors.name} has seen all of its years"
    if fit.loss_definition != "paid":
        caveat += f', with loss_definition = "{fit.loss_definition}" in its --config'
    return f"`lossbench backtest FILE --model {fit.model} {flags}` tests it on this data{caveat}."


def _described(condition: Condition) -> str:
    *others, last = condition.columns
    columns = f"{', '.join(others)} and {last}" if others else f"{last} alone"
    return f"{_SHAPES[condition.shape]} of {columns}"


def _where(line: str) -> str:
    return "all lines together" if line == ALL_LINES else LINES.get(line, line or "this data")


def _source(priors: PriorSet) -> str:
    update = f", of which {priors.name} is an update" if priors.update else ""
    sample = ", a sample of companies" if priors.sample else ""
    return f"prior version {priors.root.name}{update}{sample}"

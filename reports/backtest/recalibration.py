"""What a recalibration adds to the report: its decision, the checks, and what moved."""

from typing import Any

import polars as pl

from lossbench.calibration.prior_diff import prior_table, what_moved
from lossbench.calibration.promotion import Check
from lossbench.calibration.recalibration import Recalibration
from lossbench.reports.backtest.leaderboard import LEAST_TRIANGLES, TITLES
from lossbench.reports.backtest.prior_figures import priors_figure, shown_parameters
from lossbench.reports.backtest.score_tables import interval
from lossbench.reports.backtest.update import LEGEND, evidence_text
from lossbench.reports.formatting import UNKNOWN, counted, line_name, number, share
from lossbench.reports.page import Answer, Block, Chart, Folded, Table, Toned
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import PriorSet

MOST_MOVES = 12


def decision_answer(recalibration: Recalibration) -> Answer:
    """Say whether the new prior version was promoted, why, and which models it recommends."""
    priors, decision = recalibration.priors, recalibration.decision
    # Revision 0 is also what a candidate has before it is stored.
    name = priors.name if priors.revision else priors.version
    if recalibration.is_unchanged:
        return Answer(f"Nothing moved: {decision.why}.", [], "good")
    outcome = "promoted" if decision.promote else "not promoted"
    details = [f"{decision.why[:1].upper()}{decision.why[1:]}."]
    if priors.update:
        details.insert(0, f"It is an update of version {priors.update.parent}.")
        details += [
            f"{TITLES[check.task]}: {check.comparison.ratio:.2f} times the error of the "
            f"{check.against}, in {counted(check.comparison.cases, 'held-out case')}."
            for check in decision.checks
            if check.comparison
        ]
    if priors.recommended:
        models = (f"{m} for {TITLES[task].lower()}" for task, m in priors.recommended.items())
        details.append(f"It recommends {' and '.join(models)}.")
    return Answer(
        f"Prior version {name} is {outcome}.", details, "good" if decision.promote else "warning"
    )


def promotion_checks(recalibration: Recalibration) -> list[Block]:
    """Tabulate the comparisons that decided the promotion."""
    checks = recalibration.decision.checks
    if not checks:
        return []
    header = [
        "Task",
        "Candidate's model",
        "Against",
        "CRPS ratio",
        "90% interval",
        "Cases",
        "Insurers",
        "Extra failures",
        "Check",
    ]
    return [Table(header, [_check_row(check) for check in checks], 3, recalibration.decision.rule)]


def evidence_table(priors: PriorSet) -> list[Block]:
    """Tabulate the lines that an update moved, and on how much evidence."""
    table = evidence_text(priors)
    if table.is_empty():
        return []
    header = [name.capitalize() for name in table.columns]
    rows = [[TITLES[task], *rest] for task, *rest in table.rows()]
    return [Table(header, rows, table.columns.index("insurers"), LEGEND)]


def condition_table(priors: PriorSet) -> list[Block]:
    """Tabulate the recommended development model's record on each kind of data, over all lines."""
    records = [r for r in priors.condition_records or () if (r.line, r.size) == (ALL_LINES, None)]
    if not records:
        return []
    rows = [
        [
            "Hindsight" if r.tail else "Last lag",
            "Model only" if r.tail else "Neither",
            r.shape.capitalize(),
            ", ".join(r.columns),
            *(number(ratio, 2) for ratio in (r.crps_ratio, r.median_ratio, r.amount_ratio)),
            share(r.share_won),
            share(r.coverage_90),
            share(r.above_99_5, 1),
            number(r.cases),
            number(r.failed),
        ]
        for r in sorted(records, key=lambda r: (r.tail, r.shape, -len(r.columns), r.columns))
    ]
    header = [
        "Target",
        "Tail",
        "Triangles",
        "Columns",
        "Ratio of means",
        "Median ratio",
        "Ratio in money",
        "Cases won",
        "In 90%",
        "Above 99.5%",
        "Cases",
        "Failed",
    ]
    years = ", ".join(map(str, sorted({year for r in records for year in r.valuations})))
    caption = (
        f"{records[0].model} against mack with no tail, valued at {years}, with priors as of each "
        f"year and outcomes to {priors.as_of}. The rows at the last lag are like for like. "
        "Against hindsight the model has its tail and mack has none, which flatters the ratios and "
        "the cases won. Rows cover different cases. An exhibit quotes the record that fits its "
        "data, line and size."
    )
    return [Table(header, rows, 4, caption)]


def prior_blocks(priors: PriorSet, earlier: PriorSet | None) -> list[Block]:
    """Show a prior version: its priors, what moved since `earlier`, stack weights and options."""
    blocks: list[Block] = []
    if parameters := shown_parameters(priors):
        caption = (
            "Priors before and after, by line: the mean and 90% range for a company of typical "
            "size, on the scale on which the model states each prior. A default that is not "
            "normal, or depends on the triangle, has no band. `lossbench priors show` lists every "
            "parameter."
        )
        blocks.append(Chart("priors", priors_figure(priors, earlier, parameters), caption))
    if earlier is not None:
        blocks += moves_table(earlier, priors)
    table = prior_table(priors)
    for (model,), weights in table.filter(kind="weight").group_by("model", maintain_order=True):
        wide = weights.pivot("parameter", index="line", values="loc")
        rows = [[line_name(line), *map(share, values)] for line, *values in wide.rows()]
        blocks.append(Table(["Line", *wide.columns[1:]], rows, caption=f"The weights of {model}."))
    if len(settings := table.filter(kind="setting")):
        chosen = settings.group_by("model", "parameter", "setting", maintain_order=True).agg("line")
        rows = [[*labels, ", ".join(lines)] for *labels, lines in chosen.rows()]
        header = ["Model", "Option", "Value", "Lines"]
        blocks.append(Folded("Options that backtests chose", [Table(header, rows, 4)]))
    return blocks


def _check_row(check: Check) -> list[str | Toned]:
    found = check.comparison
    figures = [UNKNOWN, UNKNOWN, "0", "0"]
    if found is not None:
        span = interval(found.low, found.high) if found.clusters >= LEAST_TRIANGLES else UNKNOWN
        figures = [number(found.ratio, 3), span, number(found.cases), number(found.clusters)]
    result = Toned("Passed", "good") if check.passed else Toned("Failed", "warning")
    labels = TITLES[check.task], check.model, check.against
    return [*labels, *figures, number(check.extra_failures), result]


def moves_table(earlier: PriorSet, priors: PriorSet) -> list[Block]:
    """Tabulate the values that moved most."""
    moved = what_moved(earlier, priors)
    if moved.is_empty():
        return [f"Nothing moved since version {earlier.name}."]
    rows = [
        [
            row["line"],
            row["model"],
            row["parameter"],
            _value(row, "before"),
            _value(row, "after"),
            number(row["shift"] if row["kind"] == "normal" else None, 2),
        ]
        # Only a normal prior has a standard deviation by which to rank its move.
        for row in moved.sort(pl.col("kind") != "normal", maintain_order=True)
        .head(MOST_MOVES)
        .iter_rows(named=True)
    ]
    caption = (
        f"What moved since version {earlier.name}: the largest of {counted(len(moved), 'change')}. "
        "A prior is its mean ± its standard deviation, and the shift is in the earlier standard "
        "deviations. `lossbench priors diff` lists every change."
    )
    return [Table(["Line", "Model", "Parameter", "Before", "After", "Shift"], rows, 3, caption)]


def _value(row: dict[str, Any], side: str) -> str:
    loc, scale = row[f"loc_{side}"], row[f"scale_{side}"]
    if loc is None:
        return str(row[f"setting_{side}"] or UNKNOWN)
    return f"{loc:.3g}" if scale is None else f"{loc:.3g} ± {scale:.2g}"

"""A backtest's scores as tables for a page."""

from collections.abc import Sequence

import polars as pl

from lossbench.reports.backtest.leaderboard import LEAST_TRIANGLES, Entry, Leaderboard
from lossbench.reports.formatting import UNKNOWN, counted, line_name, number, share, triangle_name
from lossbench.reports.page import Block, Folded, Table, Tone, Toned
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.comparison import compare, summary_table

MOST_CAUSES = 20


def leaderboard_table(board: Leaderboard) -> Table:
    """Tabulate each entry's error, coverage and failed fits."""
    header = [
        "Model",
        "Priors",
        f"Ratio to {board.baseline}",
        "90% interval",
        "CRPS",
        "RMSE",
        "Bias",
        "In 50%",
        "In 90%",
        "K-S",
        "Cases",
        "Failed",
        "Unconverged",
    ]
    return Table(
        header,
        [_leaderboard_row(entry, board.baseline_model) for entry in board.entries],
        labels=2,
        caption=f"{board.title}. CRPS, RMSE and bias are in points of loss ratio. In 50% and "
        "in 90% are the shares of outcomes inside those intervals. A tinted K-S distance fails "
        "the test at 5%.",
        strong=[board.entries.index(entry) for entry in board.contenders[:1]],
    )


def ratios_table(board: Leaderboard) -> Table:
    """Tabulate each entry's error against the baselines, weighing the cases in several ways."""
    rows = [
        [
            entry.model,
            entry.priors,
            *(number(entry.summary[n], 2) for n in ("crps_ratio", "median_ratio", "amount_ratio")),
            share(entry.summary["share_won"]),
            number(entry.summary["booked_ratio"], 2),
        ]
        for entry in board.entries
    ]
    header = ["Model", "Priors", "Ratio of means", "Median ratio", "Ratio in money", "Cases won"]
    caption = (
        f"{board.title} against {board.baseline}. A few erratic triangles can decide the ratio of "
        "means, and one large insurer the ratio in money, so read them together."
    )
    if all(row[-1] == UNKNOWN for row in rows):
        return Table(header, [row[:-1] for row in rows], 2, caption)
    caption += " The last column is absolute error over that of the insurers' booked estimates."
    return Table([*header, "Against booked"], rows, 2, caption)


def years_ahead_table(board: Leaderboard) -> Table:
    """Tabulate each forecast model's error and coverage at each origin ahead."""
    summary = summary_table(board.backtest.forecasts_ahead, ["horizon"])
    rows = [
        [
            row["model"],
            row["priors"],
            number(row["horizon"]),
            number(row["cases"]),
            *(number(row[name], 2) for name in ("crps_ratio", "median_ratio", "amount_ratio")),
            share(row["coverage_90"]),
        ]
        for row in summary.iter_rows(named=True)
    ]
    header = [
        "Model",
        "Priors",
        "Origins ahead",
        "Cases",
        "Ratio of means",
        "Median ratio",
        "Ratio in money",
        "In 90%",
    ]
    caption = (
        f"{board.title} against {board.baseline}. The ratio in money weights each origin by its "
        "premium, so that one with almost none cannot decide it."
    )
    return Table(header, rows, 2, caption)


def informed_table(boards: Sequence[Leaderboard]) -> list[Block]:
    """Compare each model under informed priors with itself under the defaults."""
    rows: list[list[str | Toned]] = []
    for board in boards:
        defaults = {entry.model: entry for entry in board.entries if entry.priors == "default"}
        for entry in board.entries:
            default = defaults.get(entry.model, entry)
            found = None if default is entry else compare(entry.scores, default.scores)
            if found is None:
                continue
            tone = _tone(found.low, found.high) if entry.is_testable else "plain"
            reading = {"good": "Better", "warning": "Worse", "plain": "Not shown to differ"}[tone]
            held = [share(one.summary["coverage_90"]) for one in (default, entry)]
            span = interval(found.low, found.high) if entry.is_testable else UNKNOWN
            figures = [entry.model, entry.priors, number(found.ratio, 3), span]
            rows.append([*figures, Toned(reading, tone), *held, number(found.cases)])
    header = [
        "Model",
        "Priors",
        "Ratio to default",
        "90% interval",
        "Reading",
        "In 90%, default",
        "In 90%, these",
        "Cases",
    ]
    caption = (
        "The CRPS of each model under these priors over its CRPS under default priors, on the same "
        "cases, with a paired bootstrap interval. Below 1 is better."
    )
    return [Table(header, rows, 2, caption)] if rows else []


def line_tables(board: Leaderboard) -> list[Block]:
    """Tabulate each entry's error and coverage by line; nothing if there is only one line."""
    scores = board.backtest.scores.filter(task=board.task).drop_nulls("crps")
    lines = sorted(scores["line"].unique())
    if len(lines) < 2:
        return []
    keys = ("model", "priors", "line")
    sizes = scores.group_by(keys).agg(triangles=pl.col("company").n_unique())
    by_line = board.backtest.leaderboard.filter(task=board.task).join(sizes, on=keys)
    found = {tuple(row[key] for key in keys): row for row in by_line.iter_rows(named=True)}
    ratios: list[list[str | Toned]] = []
    held = []
    for entry in board.entries:
        cells = [found.get((entry.model, entry.priors, line), {}) for line in lines]
        ratio_cells = [
            Toned(
                number(cell.get("crps_ratio"), 2),
                _tone(cell["crps_ratio_low"], cell["crps_ratio_high"])
                if cell.get("triangles", 0) >= LEAST_TRIANGLES
                else "plain",
            )
            for cell in cells
        ]
        ratios.append([entry.model, entry.priors, *ratio_cells])
        held.append([entry.model, entry.priors, *(share(c.get("coverage_90")) for c in cells)])
    counts = scores.unique(["line", "company", "valuation"])["line"].to_list()
    cases = ["Cases", "", *(number(counts.count(line)) for line in lines)]
    header = ["Model", "Priors", *map(line_name, lines)]
    caption = (
        f"{board.title}: CRPS as a ratio to {board.baseline}. Blue is better and orange worse, "
        f"where the line has {LEAST_TRIANGLES} triangles or more and the 90% interval leaves out 1."
    )
    return [
        Table(header, [*ratios, cases], 2, caption),
        Folded(f"{board.title}: outcomes in the 90% interval, by line", [Table(header, held, 2)]),
    ]


def fit_health(backtest: Backtest) -> list[Block]:
    """What failed, did not converge, came with a note or was left out, and why."""
    scores = backtest.scores
    failed, unconverged = scores.filter(status="failed"), scores.filter(status="unconverged")
    blocks: list[Block] = [
        f"Of {counted(len(scores), 'fit')}, {len(failed):,} failed and {len(unconverged):,} did "
        "not converge. A failed fit has no score; an unconverged one is scored as it stood."
    ]
    if len(failed):
        blocks.append(_causes(failed, "error", "Why the fit failed"))
    if len(unconverged):
        blocks.append(_unconverged(unconverged))
    if len(noted := scores.filter(pl.col("notes") != "")):
        summary = f"{counted(len(noted), 'fit')} came with a note"
        blocks.append(Folded(summary, [_causes(noted, "notes", "Note")]))
    if len(excluded := backtest.excluded):
        reasons = excluded.group_by("reason", "task").len()
        rows = reasons.sort("len", "reason", "task", descending=[True, False, False]).rows()
        by_reason = Table(
            ["Reason", "Task", "Cases"],
            [[reason, task, number(count)] for reason, task, count in rows],
            labels=2,
            caption="excluded.csv names each one.",
        )
        blocks.append(Folded(f"{counted(len(excluded), 'exclusion')} before any fit", [by_reason]))
    return blocks


def interval(low: float | None, high: float | None) -> str:
    """Format an interval as `low to high`."""
    ends = number(low, 3), number(high, 3)
    return UNKNOWN if UNKNOWN in ends else " to ".join(ends)


def _leaderboard_row(entry: Entry, baseline: str | None) -> list[str | Toned]:
    row, testable = entry.summary, entry.is_testable
    span = interval(row["crps_ratio_low"], row["crps_ratio_high"])
    ks = Toned(UNKNOWN, "plain")
    if testable:
        ks = Toned(number(row["ks"], 3), "warning" if row["ks"] > row["ks_critical"] else "plain")
    return [
        entry.model,
        entry.priors,
        number(row["crps_ratio"], 3),
        span if testable and entry.model != baseline else UNKNOWN,
        *(number(row[name] and 100 * row[name], 2) for name in ("crps", "rmse", "bias")),
        share(row["coverage_50"]),
        share(row["coverage_90"]),
        ks,
        number(row["cases"]),
        *(
            Toned(number(row[name]), "warning" if row[name] else "plain")
            for name in ("failed", "unconverged")
        ),
    ]


def _tone(low: float | None, high: float | None) -> Tone:
    if low is None or high is None:
        return "plain"
    return "good" if high < 1 else "warning" if low > 1 else "plain"


def _causes(scores: pl.DataFrame, column: str, title: str) -> Table:
    """Tabulate the commonest messages. Those that differ only in their triangle count as one."""
    causes: dict[tuple[str, str, str], list[str]] = {}
    for model, priors, line, company, text in scores.select(
        "model", "priors", "line", "company", column
    ).rows():
        name = triangle_name(line, company)
        causes.setdefault((model, priors, text.replace(f"{name}: ", "")), []).append(name)
    commonest = sorted(causes.items(), key=lambda item: -len(item[1]))
    rows = [[*key, names[0], number(len(names))] for key, names in commonest[:MOST_CAUSES]]
    caption = f"The {MOST_CAUSES} commonest of {len(causes)}; scores.parquet has them all."
    header = ["Model", "Priors", title, "For example", "Fits"]
    return Table(header, rows, 4, caption if len(causes) > MOST_CAUSES else "")


def _unconverged(scores: pl.DataFrame) -> Table:
    worst = scores.group_by("model", "priors").agg(
        pl.len(), pl.max("max_rhat"), pl.min("min_ess"), pl.max("divergence_rate")
    )
    return Table(
        ["Model", "Priors", "Unconverged", "Highest R-hat", "Lowest ESS", "Most divergences"],
        [
            [model, priors, number(count), number(rhat, 3), number(ess), share(divergences, 1)]
            for model, priors, count, rhat, ess, divergences in worst.sort("model", "priors").rows()
        ],
        labels=2,
        caption="A forecast also counts as unconverged when the fit of its ultimates does.",
    )

"""report.html of a backtest or a recalibration: the answer first, then the evidence."""

from collections.abc import Sequence
from pathlib import Path

from lossbench.calibration.recalibration import Recalibration
from lossbench.calibration.updating.recalibration import PARENT
from lossbench.reports.backtest import score_figures, score_tables
from lossbench.reports.backtest.actual_expected import actual_against_expected
from lossbench.reports.backtest.conclusion import conclusion
from lossbench.reports.backtest.coverage import coverage_blocks
from lossbench.reports.backtest.leaderboard import TITLES, Leaderboard, leaderboards
from lossbench.reports.backtest.recalibration import (
    condition_table,
    decision_answer,
    evidence_table,
    moves_table,
    prior_blocks,
    promotion_checks,
)
from lossbench.reports.backtest.risk import risk_blocks
from lossbench.reports.formatting import counted
from lossbench.reports.page import Answer, Block, Bullets, Chart, Section, save_charts, write_page
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import PriorSource
from lossbench.scoring.backtest import Backtest
from lossbench.scoring.results import FitResult

FEATURED_MODELS = 5
MOST_FANS = 6
# Every figure that a report may have.
FIGURES = (
    "figures/leaderboard.png",
    "figures/priors.png",
    "figures/coverage.png",
    *(
        f"figures/{kind}_{task}.png"
        for kind in ("calibration", "horizons", "fans")
        for task in TITLES
    ),
)
_METHOD = (
    "A case is one company's triangle in one line, cut at a valuation year. Models saw only what "
    "was known then, and are scored on what happened next.",
    "Reserves are scored on the total losses of all origins at the last lag, over their premium "
    "(over their latest losses, without premium). Forecasts are scored on the next origin's loss "
    "ratio.",
    "CRPS, the continuous ranked probability score, is the error of a whole predictive "
    "distribution: it rewards being both close and honest about uncertainty. For a single number "
    "it is the absolute error.",
    "Intervals come from resampling triangles, with both models on the same cases. They leave out "
    "shocks that a calendar year deals to all companies at once, and the best of many models is "
    "flattered a little by being picked on these same cases.",
    "The PIT is the percentile of the predicted distribution at which the outcome fell. For a "
    "calibrated model it is uniform. The Kolmogorov-Smirnov (K-S) test of that takes cases to be "
    "independent, so it is too strict when one company appears at several valuations.",
)


def write_report(run: Backtest | Recalibration, folder: Path) -> list[Path]:
    """Write `report.html` and `figures/*.png`, and return the figures' paths."""
    backtest = run.backtest if isinstance(run, Recalibration) else run
    boards = leaderboards(backtest)
    scored = [board for board in boards if board.contenders]
    answers: list[Block] = [Answer(c.headline, c.details) for c in map(conclusion, boards)]
    title, checks, conditions, priors, moved, risk = "Backtest", [], [], [], [], []
    if isinstance(run, Recalibration) and run.parent:
        # An update leaves its parent's track records and other models as they were.
        title, checks = f"Update of prior version {run.parent.name}", promotion_checks(run)
        answers = [decision_answer(run)]
        if not run.is_unchanged:
            moved, priors = evidence_table(run.priors), moves_table(run.parent, run.priors)
    elif isinstance(run, Recalibration):
        title = f"Recalibration as of {run.priors.as_of}"
        answers.append(decision_answer(run))
        checks, conditions = promotion_checks(run), condition_table(run.priors)
        priors, risk = prior_blocks(run.priors, run.incumbent), risk_blocks(run.priors)
    elif backtest.prior_sets:
        priors = prior_blocks(backtest.prior_sets[-1], None)
    if notes := [*backtest.notes, *_cautions(backtest)]:
        answers.append(Bullets(notes))
    one_year = backtest.config.target == "one_year"
    sections = [
        Section("The answer", answers),
        Section("What moved", moved),
        Section(
            "Actual against expected",
            [block for b in scored if b.is_small for block in actual_against_expected(b)],
        ),
        Section(
            "Leaderboard",
            [
                *_leaderboard_chart(scored),
                *map(score_tables.leaderboard_table, boards),
                *map(score_tables.ratios_table, scored),
            ],
        ),
        Section("Promotion", checks),
        Section("Track record by condition", conditions),
        Section("Informed against default", score_tables.informed_table(scored)),
        Section("By line", [block for b in scored for block in score_tables.line_tables(b)]),
        Section("Fits", score_tables.fit_health(backtest)),
        Section("Calibration", [_calibration(board) for board in scored if not board.is_small]),
        Section("Calibration in parts", [block for b in scored for block in coverage_blocks(b)]),
        Section("Error by horizon", [block for board in scored for block in _horizons(board)]),
        Section("Against outcomes", [] if one_year else [_fans(board) for board in scored]),
        Section("Totals and one-year risk", risk),
        Section("Priors", priors),
        Section("Method", [Bullets([*_METHOD, _provenance(backtest)])]),
    ]
    write_page(folder / "report.html", title, _scope(backtest), sections)
    # An earlier run's figure must not pass for one of this run.
    for name in FIGURES:
        (folder / name).unlink(missing_ok=True)
    return save_charts(sections, folder / "figures")


def _scope(backtest: Backtest) -> str:
    if (scores := backtest.scores).is_empty():
        return "Nothing could be tested on held-out years."
    years = ", ".join(map(str, sorted(scores["valuation"].unique())))
    return (
        f"{counted(scores['model'].n_unique(), 'model')} on "
        f"{counted(scores.n_unique(['line', 'company']), 'triangle')} of "
        f"{backtest.config.loss_definition} losses in "
        f"{counted(scores['line'].n_unique(), 'line')}, valued at {years}."
    )


def _cautions(backtest: Backtest) -> list[str]:
    scores, cautions = backtest.scores, []
    failed, unconverged = (len(scores.filter(status=s)) for s in ("failed", "unconverged"))
    if failed or unconverged:
        cautions.append(
            f"Of {counted(len(scores), 'fit')}, {failed:,} failed and {unconverged:,} did not "
            "converge. The causes are under Fits."
        )
    borrowed = {
        result.line or "this data"
        for result in backtest.results
        if PriorSource.read(result.prior_source).line == ALL_LINES and result.priors != PARENT
    }
    if borrowed:
        cautions.append(f"An all-lines prior stands in for {', '.join(sorted(borrowed))}.")
    return cautions


def _provenance(backtest: Backtest) -> str:
    config = backtest.config
    text = f"Seed {config.seed}, {config.draws:,} draws a fit, data hash {backtest.data_hash[:12]}."
    if "forecast" in backtest.scores["task"]:
        text += f" Forecast models learned from the ultimates of {config.ultimates_model}."
    return text


def _leaderboard_chart(boards: Sequence[Leaderboard]) -> list[Block]:
    if not boards:
        return []
    caption = "Each model's error against the baseline's on the same cases"
    if not all(board.is_small for board in boards):
        caption += ", with 90% paired bootstrap intervals"
    caption += ", and how often its 90% interval held the outcome."
    return [Chart("leaderboard", score_figures.leaderboard_figure(boards), caption)]


def _calibration(board: Leaderboard) -> Chart:
    caption = (
        f"{board.title}: PIT histograms above P-P plots. A calibrated model has a flat histogram "
        "and stays in the band. A U means intervals too narrow, a hump too wide; a pile on the "
        "left means predictions too high."
    )
    return Chart(f"calibration_{board.task}", score_figures.calibration_figure(board), caption)


def _horizons(board: Leaderboard) -> list[Block]:
    entries = board.featured(FEATURED_MODELS)
    errors = score_figures.shared_horizons(board, entries)
    if errors["horizon"].n_unique() < 2:
        return []
    caption = (
        f"{board.title}: error of the loss ratio by horizon, for the leading models on the cases "
        "that they share."
    )
    figure = score_figures.horizon_figure(board, entries, errors)
    chart = Chart(f"horizons_{board.task}", figure, caption)
    return [chart, score_tables.years_ahead_table(board)] if board.task == "forecast" else [chart]


def _fans(board: Leaderboard) -> Chart:
    leader = board.contenders[0]
    caption = (
        f"{board.title}: what {leader.phrase} predicted for each origin's loss ratio, and what "
        "happened. Without premium, losses are shown over those known at the valuation. Cases are "
        "picked by size of company, not by result."
    )
    figure = score_figures.fan_figure(_typical(board.results(leader)))
    return Chart(f"fans_{board.task}", figure, caption)


def _typical(results: Sequence[FitResult]) -> list[FitResult]:
    """Pick the cases to draw: from each line, some that are evenly spaced in size."""
    lines = sorted({result.line for result in results})[:MOST_FANS]
    chosen = []
    for line in lines:
        own = sorted((r for r in results if r.line == line), key=lambda r: r.exposure or 0)
        count = min(MOST_FANS // len(lines), len(own))
        chosen += [own[(2 * step + 1) * len(own) // (2 * count)] for step in range(count)]
    return chosen

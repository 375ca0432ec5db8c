"""How one-year intervals and totals held at each valuation, with what had been learned by then."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lossbench.calibration.dependence import learn_dependence
from lossbench.calibration.one_year import learn_emergence, move_percentile
from lossbench.models.dependence import DEFAULT_DEPENDENCE, INDEPENDENCE, market_scores
from lossbench.schemas.risk_priors import Dependence, RiskRecord
from lossbench.schemas.triangle import Array
from lossbench.scoring.metrics import coverage
from lossbench.scoring.results import CURVE_SCORES, FitResult

TOTAL_DRAWS = 10_000


def risk_record(results: Sequence[FitResult], seed: int = 0) -> list[RiskRecord]:
    """From the results of a one-year backtest of one model at several valuations.

    Each valuation is tested with the dependence and emergence that earlier ones had shown by then.
    The first has only the defaults.
    """
    return [
        record
        for year in sorted({fit.valuation for fit in results if fit.risk})
        for record in _records_at(results, year, seed)
    ]


def summarise(figure: Any, valuation: int, pits: Sequence[float], **more: Any) -> RiskRecord:
    """The record of outcomes that fell at these percentiles."""
    values = np.array(pits)
    shares = {
        "coverage_90": coverage(values, 0.9),
        "above_95": (values > 0.95).mean(),
        "above_99_5": (values > 0.995).mean(),
        "percentile": values.mean(),
    }
    rounded = {name: round(float(value), 4) for name, value in shares.items()}
    return RiskRecord(figure=figure, valuation=valuation, cases=len(values), **rounded, **more)


def _records_at(results: Sequence[FitResult], year: int, seed: int) -> Iterator[RiskRecord]:
    tried = [fit for fit in results if fit.valuation == year]
    fits = [fit for fit in tried if fit.risk]
    emergence, failed = learn_emergence(results, year), len(tried) - len(fits)
    yield summarise("one_year", year, [move_percentile(f, emergence) for f in fits], failed=failed)

    more = {"failed": failed, "complete": all(fit.risk and fit.risk.complete for fit in fits)}
    learned = learn_dependence(results, year) or DEFAULT_DEPENDENCE
    for prefix, dependence in (("", learned), ("independent_", INDEPENDENCE)):
        companies, panel = _total_percentiles(fits, dependence, seed)
        if companies:
            yield summarise(f"{prefix}totals", year, companies, **more)
        yield summarise(f"{prefix}panel", year, [panel], **more)


def _total_percentiles(
    fits: Sequence[FitResult], dependence: Dependence, seed: int
) -> tuple[list[float], float]:
    """Where the outcome fell for each insurer with several lines, and for the sum of all."""
    curves = {(fit.company, fit.line): fit.risk.excess for fit in fits if fit.risk}
    lines: dict[str, list[Array]] = defaultdict(list)
    for name, scores in market_scores(dependence, list(curves), TOTAL_DRAWS, seed):
        lines[name[0]].append(np.interp(scores, CURVE_SCORES, curves[name]))
    totals = {company: np.sum(own, axis=0) for company, own in lines.items()}
    several = [float((totals[name] < 0).mean()) for name, own in lines.items() if len(own) > 1]
    return several, float((np.sum(list(totals.values()), axis=0) < 0).mean())

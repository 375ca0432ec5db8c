"""The informed priors of `paid_incurred`, learned from a whole industry.

Each line is pooled toward all lines, and those toward the defaults. In order: the rates of
development, the spread of companies' movements, the blend of methods, the blend of the reserves
held at lag 10, and the shocks that share a total among origins and years.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from lossbench.calibration.paid_incurred import rates
from lossbench.calibration.paid_incurred.blend import FittedBlend, fit_blend, normal_scores
from lossbench.calibration.paid_incurred.rows import RECENCY_DECAY, Replay, TrainingRows
from lossbench.calibration.paid_incurred.shocks import learn_shocks
from lossbench.calibration.paid_incurred.training_data import Examples, Market, markets_of
from lossbench.models.development.paid_incurred.analysis import Analysis
from lossbench.models.development.paid_incurred.blend import Coefficients
from lossbench.models.development.paid_incurred.priors import (
    LAGS,
    SPREAD,
    Priors,
    as_arrays,
    as_values,
)
from lossbench.models.development.paid_incurred.traits import TRAIT_NAMES
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Triangle

# A judgement: the share of the learned bias that still holds a year after the years learned from.
ERA_DECAY = 0.85
# A line's own pattern deserves more trust than the default one, against a company's.
INFORMED_CREDIBILITY = 200.0
# The weights of a book seen as a poorer file would show it, and under another line's priors.
POORER_WEIGHT, WRONG_LINE_WEIGHT = 0.4, 0.25
WRONG_LINE_EVERY = 4
# The past is a few correlated years, on which the blend was fitted; new years stray further.
NEW_YEAR_WIDENING = 1.1
UNSEEN_LINE_WIDENING = 1.1
# Lines differ most in the lags that a book has not reached.
UNSEEN_LINE_TAIL_WIDENING = 1.7
# Few past books had much of these traits, so the fit flatters them most.
RARE_TRAIT_WIDENING = {"sparse": 1.2, "conflict": 1.05}
# Paid drift is measured against the industry's pattern, so it would bias any book with another. The
# lack of premium or of reserves is no reason to move a steady book off its chain ladder.
_UNBIASING = ("paid_drift", "no_premium", "paid_only", "paid_alone")
BIASED_BY = tuple(trait for trait in TRAIT_NAMES if trait not in _UNBIASING)
# The defaults know little of the reserves held at lag 10.
HELD_LOOSENESS = 2.0
# Any other trait would bend the tail of a book that lies outside the range learned from.
HELD_BIASED_BY = ("reported_drift", "incurred_drift", "from_reported", "from_incurred", "sparse")
# What the default correlations are worth, in rows.
PRIOR_ROWS = 100


def learn_industry(triangles: Sequence[Triangle]) -> dict[str, PriorValues]:
    """Priors for each line and for `ALL`, from triangles already cut at the as-of year.

    Triangles that are not annual, or lack paid losses or premium, teach nothing. A line with only
    such triangles gets no entry, so that its fits are labelled as using the all-lines prior.
    """
    markets = markets_of(triangles)
    priors = _rates_and_movements(markets) if markets else {ALL_LINES: as_arrays({})}
    examples = {line: Examples.of(market) for line, market in markets.items()}
    if any(map(len, examples.values())):
        for line, learned in _blends(examples, priors).items():
            priors[line] |= learned
    return {
        line: as_values({key: np.round(value, 5) + 0.0 for key, value in values.items()})
        for line, values in priors.items()
    }


def _rates_and_movements(markets: Mapping[str, Market]) -> dict[str, dict[str, Array]]:
    companies = {line: market.companies for line, market in markets.items()}
    sums = {line: rates.rate_sums(books) for line, books in companies.items()}
    overall = as_arrays({"era_decay": ERA_DECAY})
    overall |= rates.pooled_rates(np.sum(list(sums.values()), axis=0), overall)
    overall |= rates.pooled_shares(list(companies.values()), overall)
    lines, movements = {}, {}
    for line, market in markets.items():
        current = market.as_at(0)
        current = current.take(current.regular)
        known = len(current) / (len(current) + rates.PRIOR_COMPANIES)
        gain = known * (INFORMED_CREDIBILITY - overall["credibility"])
        lines[line] = overall | {"credibility": overall["credibility"] + gain}
        lines[line] |= rates.pooled_rates(sums[line], overall)
        lines[line] |= rates.pooled_shares([companies[line]], overall)
        if len(current):
            movements[line] = Analysis.of(current.known, lines[line]).movements
    if movements:
        overall |= rates.learn_movements(list(movements.values()), overall)
    for line, own in movements.items():
        lines[line] |= rates.learn_movements([own], overall)
    return {**lines, ALL_LINES: overall}


def _blends(
    examples: Mapping[str, Examples], priors: Mapping[str, Priors]
) -> dict[str, dict[str, Array]]:
    names = [*examples, ALL_LINES]
    years = np.concatenate([own.year for own in examples.values()])
    last_year, span = int(years.max()), int(np.ptp(years)) + 1
    # Recency shares the weight among the years, and leaves one row's worth to each on average.
    counts = np.concatenate([own.count for own in examples.values()])
    unit = 1 / float(np.average(RECENCY_DECAY ** (last_year - years), weights=counts))

    def replay(books: Examples, line: str, weight: float) -> list[Replay]:
        found = Replay(books, priors[line], names.index(line), last_year, unit * weight)
        return [found] if len(books) else []

    whole, others = [], []
    for line, own in examples.items():
        whole += replay(own, line, 1.0)
        others += [one for poorer in own.poorer() for one in replay(poorer, line, POORER_WEIGHT)]
        wrong = [name for name in names if name != line]
        for turn, name in enumerate(wrong):
            mislabelled = own.take(slice(turn, None, WRONG_LINE_EVERY * len(wrong)))
            others += replay(mislabelled.without(["incurred"]), name, WRONG_LINE_WEIGHT)
    short = [one for one in others if one.examples.last_lag < LAGS]
    seen = [one.payment_rows() for one in (*whole, *others)]
    unseen = [one.payment_rows(unseen=True) for one in short]
    held = [one.held_rows() for one in (*whole, *others)]

    defaults = as_arrays({})
    rows = TrainingRows.joined([*seen, *unseen])
    payments = fit_blend(rows, len(names), Coefficients.of_payments(defaults), biased_by=BIASED_BY)
    held_rows = TrainingRows.joined(held)
    tail = fit_blend(
        held_rows,
        len(names),
        Coefficients.of_held_reserves(defaults),
        HELD_LOOSENESS,
        HELD_BIASED_BY,
    )
    effects = payments.shared.effects.copy()
    for trait, widening in RARE_TRAIT_WIDENING.items():
        effects[SPREAD, TRAIT_NAMES.index(trait)] += np.log(widening)
    shared = {
        "effects": effects,
        "error_effect": np.array(payments.shared.error_effect),
        "cycle_year": np.array(last_year + 1.0),
        "held_effects": tail.shared.effects,
        "shocks": learn_shocks(whole, payments, NEW_YEAR_WIDENING),
        "held_correlation": _correlation(
            (payments, seen[: len(whole)]), (tail, held[: len(whole)]), defaults["held_correlation"]
        ),
        "unseen_correlation": _correlation(
            (payments, [one.payment_rows() for one in short]),
            (payments, unseen),
            defaults["unseen_correlation"],
        ),
    }
    learned = {}
    for index, line in enumerate(names):
        widening = NEW_YEAR_WIDENING * (UNSEEN_LINE_WIDENING if line == ALL_LINES else 1.0)
        cycle = payments.cycle[index, :span]
        learned[line] = {
            **shared,
            **payments.intercepts(index, span, widening),
            **{f"held_{k}": v for k, v in tail.intercepts(index, span, widening).items()},
            "cycle_bias": cycle[0] - cycle.mean(),
            "era_sd": cycle.std(),
        }
    unknown_line = learned[ALL_LINES]
    unknown_line["held_spread_loc"] += np.log(UNSEEN_LINE_TAIL_WIDENING)
    unknown_line["effects"] = effects.copy()
    unseen_spread = SPREAD, TRAIT_NAMES.index("unseen")
    unknown_line["effects"][unseen_spread] += np.log(UNSEEN_LINE_TAIL_WIDENING)
    return learned


def _correlation(
    first: tuple[FittedBlend, Sequence[TrainingRows]],
    second: tuple[FittedBlend, Sequence[TrainingRows]],
    default: Array,
) -> Array:
    """The correlation between two blends' errors on the same books, shrunk toward `default`.
    Errors are taken as normal scores."""
    if not first[1]:
        return default
    pairs = [(blend, TrainingRows.joined(parts)) for blend, parts in (first, second)]
    both = (pairs[0][1].weight > 0) & (pairs[1][1].weight > 0)
    x, y = (normal_scores(blend.predict(rows), rows.actual)[both] for blend, rows in pairs)
    return np.asarray((x @ y + PRIOR_ROWS * default) / (np.sqrt((x @ x) * (y @ y)) + PRIOR_ROWS))

"""The families of simulated books: random ones to learn from, and stated ones to be tested on."""

from typing import get_args

import numpy as np

from lossbench.ingest.simulation.claims import Family, Regime

PAID, PRICED = ("paid",), ("paid", "premium")
UNPRICED = ("paid", "reported")
EVERY_COLUMN = ("paid", "reported", "incurred", "premium")

# The months in an origin and the number of origins, of the books that priors are learned from.
TRAINING_SHAPES = ((12, 6), (12, 10), (12, 10), (12, 15), (12, 22), (3, 16), (3, 32), (1, 30))
TRAINING_COLUMNS = (PAID, PRICED, UNPRICED, Family.columns, Family.columns, EVERY_COLUMN)
# The share of those books in which the regime changes.
CHANGING_SHARE = 0.25
MOST_TRAINING_CLAIMS = 60_000


def random_family(months: int, origins: int, rng: np.random.Generator) -> Family:
    """A family of this shape, from a book that has long run off to one with far to go."""

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    years = origins * months / 12
    life, before_report = years * between(0.03, 0.4), rng.uniform(0.05, 0.5)
    changes = rng.random() < CHANGING_SHARE
    return Family(
        name="training",
        months=months,
        origins=origins,
        claims=round(between(0.02, 1) * MOST_TRAINING_CLAIMS / years),
        yearly_losses=between(2_000, 500_000),
        report_delay=life * before_report,
        settle_delay=life * (1 - before_report),
        delay_shape=between(0.9, 3),
        large_claims_slower=rng.uniform(0, 0.2),
        size_sd=between(0.3, 1.5),
        instalments=int(rng.integers(1, 5)),
        salvage=rng.choice([0, 0, 0, rng.uniform(0, 0.1)]),
        growth=rng.normal(0.02, 0.05),
        level_sd=between(0.02, 0.2),
        inflation=rng.uniform(0, 0.06),
        inflation_sd=between(0.004, 0.025),
        case_share=np.exp(rng.normal(-0.1, 0.4)),
        case_sd=between(0.2, 0.9),
        booked_sd=between(0.06, 0.25),
        columns=TRAINING_COLUMNS[rng.integers(len(TRAINING_COLUMNS))],
        regime=get_args(Regime)[rng.integers(1, 4) if changes else 0],
        regime_years=years * rng.uniform(0.1, 0.3),
    )

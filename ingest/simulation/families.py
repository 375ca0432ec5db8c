"""The families of simulated books: random ones to learn from, and stated ones to be tested on."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from lossbench.ingest.simulation.claims import Family, Regime, simulate_book
from lossbench.schemas.errors import InputError
from lossbench.schemas.triangle import Triangle

PAID, PRICED = ("paid",), ("paid", "premium")
UNPRICED = ("paid", "reported")
EVERY_COLUMN = ("paid", "reported", "incurred", "premium")

# The months in an origin and the number of origins, of the books that priors are learned from.
TRAINING_SHAPES = ((12, 6), (12, 10), (12, 10), (12, 15), (12, 22), (3, 16), (3, 32), (1, 30))
TRAINING_COLUMNS = (PAID, PRICED, UNPRICED, Family.columns, Family.columns, EVERY_COLUMN)
# The share of those books in which the regime changes.
CHANGING_SHARE = 0.25
MOST_TRAINING_CLAIMS = 60_000

# No prior was learned from these, and no choice in a model's design was scored on them. The
# numbers are those that `Family` starts with: months, origins, claims, yearly losses and delays.
_STEADY = (
    Family("dental", 1, 24, 90_000, 20_000, 0.05, 0.03, instalments=1, size_sd=0.8, columns=PAID),
    Family("medical", 1, 48, 40_000, 250_000, 0.1, 0.12, size_sd=1.4, columns=PRICED),
    Family("physical damage", 3, 20, 20_000, 60_000, 0.02, 0.15, salvage=0.12, size_sd=0.7),
    Family("homeowners", 12, 8, 8000, 80_000, 0.08, 0.5, size_sd=1.3, level_sd=0.15),
    Family("motor injury", 3, 36, 6000, 120_000, 0.25, 1.4, case_share=0.75, line="PP"),
    Family("general liability", 12, 18, 2000, 90_000, 1.4, 2.2, columns=EVERY_COLUMN, line="OO"),
    Family("casualty reinsurance", 12, 25, 1500, 200_000, 2.5, 4.0, columns=UNPRICED),
    Family("thin case reserves", 12, 12, 4000, 25_000, 0.4, 1.8, case_share=0.4, line="WC"),
    Family("rich case reserves", 6, 20, 5000, 50_000, 0.2, 1.2, case_share=1.5, growth=-0.05),
    Family("large, paid alone", 12, 14, 15_000, 1_500_000, 0.5, 2.0, growth=0.08, columns=PAID),
)
_CHANGING = Family("", 12, 12, 6000, 100_000, 0.4, 1.8, line="OO", regime_years=3.0)
TEST_FAMILIES = {
    family.name: family
    for family in (
        *_STEADY,
        *(replace(_CHANGING, name=regime, regime=regime) for regime in get_args(Regime)[1:]),
    )
}


def simulated_panel(names: Sequence[str] = (), books: int = 20, seed: int = 0) -> list[Triangle]:
    """Books of the named test families, or of all. Each one's company is its family and a number.

    A family with no line of Schedule P is filed under `OTHER`.
    """
    if unknown := [name for name in names if name not in TEST_FAMILIES]:
        raise InputError(
            f"There is no simulated family {unknown[0]!r}. There are: {'; '.join(TEST_FAMILIES)}."
        )
    return [
        simulate_book(
            replace(family, line=family.line or "OTHER"),
            np.random.default_rng([seed, zlib.crc32(name.encode()), number]),
            f"{name} {number + 1}",
        )
        for name, family in TEST_FAMILIES.items()
        if name in (names or TEST_FAMILIES)
        for number in range(books)
    ]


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
        salvage=float(rng.choice([0, 0, 0, rng.uniform(0, 0.1)])),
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

"""The priors of `experience_stack`: what each means, and its judgemental default."""

from collections.abc import Mapping

import numpy as np

from lossbench.models.development.experience_stack.evidence import MARKS, TRAITS
from lossbench.models.development.paid_incurred.priors import AGES
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array


def _rows(names: Mapping[str, str], **effects: tuple[float, float]) -> list[list[float]]:
    """A row for the development up to the last lag and one for the tail; 0 for other names."""
    return [[effects.get(name, (0.0, 0.0))[row] for name in names] for row in (0, 1)]


# Each method's log weight on a typical book: up to the last lag, and in the tail.
_WEIGHTS = {
    "industry": (2.7, 1.5),
    "paid_chain_ladder": (-0.5, -1.0),
    "paid_cape_cod": (-0.5, -1.0),
    "reported_chain_ladder": (0.0, 0.0),
    "reported_cape_cod": (-0.5, 0.0),
    "incurred_chain_ladder": (0.0, 0.0),
    "booked_with_drift": (0.0, 1.5),
}

DEFAULT_PRIORS: PriorValues = {
    # Those log weights, for origins of each age and then for the tail.
    "weight_loc": [[within] * len(AGES) + [tail] for within, tail in _WEIGHTS.values()],
    # The effect of a method's marks on its log weight. A high mark is a large error.
    "mark_effects": _rows(
        MARKS,
        move=(-0.4, 0.0),
        miss=(-0.4, -0.1),
        ultimate_move=(-0.4, -0.2),
        error=(-0.8, -0.5),
        tail_error=(0.0, -0.2),
        gap=(-0.2, -0.2),
        steady_move=(-0.3, 0.0),
        steady_error=(-0.4, -0.3),
    ),
    # The effects of the book's traits on the log weights of the industry and of booked reserves.
    "industry_effects": _rows(
        TRAITS,
        own_move=(0.4, 0.3),
        own_error=(0.2, 0.2),
        scatter=(0.2, 0.4),
        tested=(-0.5, -1.0),
        lags=(-1.0, -0.5),
        industry_gap=(-0.5, 0.0),
        industry_tail_gap=(-0.4, -1.5),
        late_match=(0.5, 2.5),
        sparse=(4.0, 3.0),
        size=(-0.3, -0.2),
    ),
    "booked_effects": _rows(TRAITS),
    # The log of an own method's spread over its reserve, and the effects of marks and traits on it.
    "spread_loc": [-2.0, -1.1],
    "mark_spread_effects": _rows(MARKS, move=(0.3, 0.0), miss=(0.2, 0.0), error=(0.1, 0.1)),
    "trait_spread_effects": _rows(TRAITS, own_move=(0.15, 0.0), industry_gap=(0.1, 0.0)),
    # The error that all the books of one era share, over the part of the reserve that rests on the
    # industry. Size does not diversify it. It is not learned: the data holds about one cycle.
    "cycle_sd": 0.07,
    # How the tail's error goes with that of the development before it. It is not learned.
    "tail_correlation": 0.3,
}


def as_arrays(values: PriorValues) -> dict[str, Array]:
    """The defaults under these values."""
    return {key: np.array(value, float) for key, value in {**DEFAULT_PRIORS, **values}.items()}

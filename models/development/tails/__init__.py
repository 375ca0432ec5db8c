"""Development past a triangle's last lag, for any model's prediction.

`choice.py` has `Tail`, which picks among `bondy.py`, `curves.py` (typed factors too) and
the learned tail. That is `stacked.py`, which weighs the book's own tails against the industry's:
the one of `learned.py`, which rests on `paid_incurred` and on the estimates in `lag10_reserve.py`.
"""

from lossbench.models.development.tails.choice import (
    INDUSTRY_MODEL,
    TAIL_OWNER,
    OwnTailPrediction,
    Tail,
    TailConstant,
    TailMethod,
    has_tail,
)

__all__ = [
    "INDUSTRY_MODEL",
    "TAIL_OWNER",
    "OwnTailPrediction",
    "Tail",
    "TailConstant",
    "TailMethod",
    "has_tail",
]

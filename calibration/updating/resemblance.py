"""Where a line that a version lacks starts: from the lines whose pattern is most like its own."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from lossbench.calibration.paid_incurred.rates import rate_sums
from lossbench.calibration.updating.books import Books
from lossbench.models.development.paid_incurred.priors import DEFAULT_RATES, Priors
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.triangle import Array

PATTERNS = ("paid_growth", "reported_growth")
# Two patterns are alike within about this distance between the square roots of their log factors.
ALIKE = 0.05
# The all-lines prior keeps this share with one triangle, which may be unlike its line, and less
# with more.
UNKNOWN_SHARE = 0.5
LEAST_SHARE = 0.05


def resemblance(books: Sequence[Books], lines: Mapping[str, Priors]) -> dict[str, float]:
    """The share of each of these lines, and of `ALL`, in the new line's first priors."""
    names = sorted(lines.keys() - {ALL_LINES})
    rows = [list(DEFAULT_RATES).index(name) for name in PATTERNS]
    amount, base, cells = np.sum([rate_sums(one.new_steps()) for one in books], axis=0)[:, rows]
    if not names or not cells.any():
        return {ALL_LINES: 1.0}
    own = _steepness(np.divide(amount, base, out=np.zeros_like(base), where=base > 0))
    theirs = _steepness(np.array([[lines[name][key] for key in PATTERNS] for name in names]))
    distances = (cells * (theirs - own) ** 2).sum(axis=(1, 2)) / cells.sum()
    unknown = UNKNOWN_SHARE / sum(len(one.news) for one in books)
    alike = (1 - unknown) * special.softmax(-distances / ALIKE**2 / 2)
    shares = dict(zip([*names, ALL_LINES], [*alike.tolist(), unknown], strict=True))
    kept = {name: share for name, share in shares.items() if share >= min(LEAST_SHARE, alike.max())}
    return {name: round(share / sum(kept.values()), 4) for name, share in kept.items()}


def mixed(priors: Mapping[str, Priors], shares: Mapping[str, float]) -> dict[str, Array]:
    """The weighted mean of some lines' priors."""
    weights = list(shares.values())
    return {
        key: np.average([priors[line][key] for line in shares], axis=0, weights=weights)
        for key in priors[ALL_LINES]
    }


def _steepness(growth: Array) -> Array:
    """On this scale the first and the later steps count about alike."""
    return np.asarray(np.sqrt(np.log1p(np.maximum(growth, 0.0))))

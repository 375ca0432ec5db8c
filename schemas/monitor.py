"""What to monitor in a portfolio file, and the tables that monitoring writes."""

import numpy as np

from lossbench.schemas.triangle import Array, Mask

SUPPORT = {"poisson": "zero or more", "gamma": "positive", "logistic": "between 0 and 1"}


def in_support(loss: str, y: Array) -> Mask:
    """Whether each response is what `SUPPORT` says of the loss."""
    if loss == "gamma":
        return y > 0
    return np.asarray((y >= 0) & (y <= (1 if loss == "logistic" else np.inf)))

"""The losses of a dynamic GLM, as functions of the response and the linear predictor."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import special

from lossbench.models.dynamic_glm.observations import Observations, require
from lossbench.schemas.errors import InputError
from lossbench.schemas.monitor import SUPPORT, in_support
from lossbench.schemas.triangle import Array

LossName = Literal["gaussian", "poisson", "gamma", "logistic", "quantile", "absolute"]

# Keeps exp() finite on a wild trial step, which the line search then rejects.
LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Loss:
    """Squared error, a negative log likelihood less its least value, or a pinball loss."""

    name: LossName
    quantile: float = 0.5

    def __post_init__(self) -> None:
        if self.name not in get_args(LossName):
            names = ", ".join(get_args(LossName))
            raise InputError(f"Unknown loss {self.name!r}. The losses are: {names}.")
        if not 0 < self.quantile < 1:
            raise InputError(f"A quantile lies strictly between 0 and 1, unlike {self.quantile}.")

    @property
    def is_smooth(self) -> bool:
        return self.name not in ("quantile", "absolute")

    @property
    def has_log_link(self) -> bool:
        return self.name in ("poisson", "gamma")

    @property
    def has_identity_link(self) -> bool:
        return not self.has_log_link and self.name != "logistic"

    @property
    def slopes(self) -> tuple[float, float]:
        """What a pinball loss charges for each unit of response above, and below, the fit."""
        return (1.0, 1.0) if self.name == "absolute" else (self.quantile, 1 - self.quantile)

    def check(self, data: Observations) -> None:
        if data.has_exposure and not self.has_log_link:
            raise InputError(f"The {self.name} loss takes no exposure. Use weights or an offset.")
        if self.name in SUPPORT:
            valid = in_support(self.name, data.y) | ~data.usable
            require("y", data.y, valid, f"{SUPPORT[self.name]} for the {self.name} loss")
            y = data.y[data.usable]
            if y.size and (not y.any() or (self.name == "logistic" and (y == 1).all())):
                raise InputError(
                    f"Every response is {y[0]:g}, so the {self.name} loss has no finite estimate. "
                    "Check the response, or add rows."
                )

    def mean(self, eta: Array) -> Array:
        """The fitted mean, or quantile."""
        if self.has_log_link:
            return _exp(eta)
        return np.asarray(special.expit(eta)) if self.name == "logistic" else eta

    def value(self, y: Array, eta: Array) -> Array:
        if self.name == "gaussian":
            return (y - eta) ** 2
        if self.name == "poisson":
            return np.asarray(_exp(eta) - y * (1 + eta) + special.xlogy(y, y))
        if self.name == "gamma":
            return np.asarray(y * _exp(-eta) + eta - np.log(y) - 1)
        if self.name == "logistic":
            return np.asarray(
                np.logaddexp(0, eta) - y * eta - special.entr(y) - special.entr(1 - y)
            )
        above, below = self.slopes
        return np.asarray(np.maximum(above * (y - eta), below * (eta - y)))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Slope and curvature in `eta`. A pinball loss has no curvature."""
        if self.name == "gaussian":
            return 2 * (eta - y), np.full_like(eta, 2.0)
        if self.name == "gamma":
            ratio = y * _exp(-eta)
            return 1 - ratio, ratio
        if self.is_smooth:
            mean = self.mean(eta)
            return mean - y, mean if self.name == "poisson" else mean * special.expit(-eta)
        above, below = self.slopes
        return np.where(y > eta, -above, below), np.zeros_like(eta)

    def information(self, data: Observations, eta: Array) -> Array:
        """Each row's expected curvature, times its weight."""
        if self.name == "gamma":
            return data.weights
        if self.is_smooth:
            return data.weights * self.derivatives(data.y, eta)[1]
        # The kink's expected curvature is the density there, taken as a normal distribution's.
        spread = np.average(np.abs(data.y - eta), weights=data.weights) or 1.0
        return np.asarray(data.weights * sum(self.slopes) / (np.pi * spread))

    def first_guess(self, data: Observations) -> Array:
        """A linear predictor close to each response, from which Newton's method is safe."""
        if self.name == "poisson":
            exposure = _exp(data.offset - data.offset.max())
            rate = (data.weights @ data.y or 1.0) / (data.weights @ exposure)
            return np.asarray(np.log((data.y + rate * exposure) / 2))
        if self.name == "logistic":
            return np.asarray(special.logit((data.y + 0.5) / 2))
        return np.log(data.y) if self.name == "gamma" else data.y


def _exp(values: Array) -> Array:
    return np.asarray(np.exp(np.minimum(values, LARGEST_EXPONENT)))

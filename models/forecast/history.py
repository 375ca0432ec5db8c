"""The series of ultimate loss ratios that a forecast model learns from."""

from dataclasses import dataclass, replace

import numpy as np

from lossbench.schemas.errors import UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Array, Mask, Measure, Triangle

LEAST_DEVELOPED = 0.01
# Beside the series' medians: premium under this share, with a loss ratio over this multiple.
STRAY_PREMIUM = 0.1
STRAY_RATIO = 3.0
TYPICAL_LOG_PREMIUM = 8.5


def size_score(premium: Array | float) -> Array:
    """A company's size as a feature, from its yearly premium in thousands: 0 at about 5 million.

    Held between about 30 thousand and 250 million, where the public data has many books.
    """
    return np.asarray(np.clip((np.log(premium) - TYPICAL_LOG_PREMIUM) / 2, -2.5, 2))


@dataclass(frozen=True, eq=False)
class History:
    """Mean and standard deviation of each origin's ultimate loss ratio; NaN where unknown.

    `developed_share` is the latest known loss over the ultimate.
    """

    triangle: Triangle
    loss_ratio: Array
    sd: Array
    developed_share: Array

    @classmethod
    def of(cls, developed: Triangle | DevelopmentPrediction, measure: Measure) -> "History":
        """Read the loss ratios of a developed triangle.

        From a development model's prediction, or a triangle that is already at ultimate.
        """
        if isinstance(developed, DevelopmentPrediction):
            triangle = developed.triangle
            ultimate, sd = developed.mean_ultimates, developed.ultimates.std(axis=0)
        else:
            triangle = developed.with_losses(measure)
            lags = triangle.latest_lag(measure)
            if (lags[lags > 0] < triangle.shape[1]).any():
                raise UnsupportedDataError(
                    f"{triangle.label} is not developed to ultimate. Pass a development model's "
                    "prediction, such as Mack().fit(triangle).predict()."
                )
            ultimate, sd = triangle.latest(measure), np.zeros(triangle.shape[0])
        premium = np.where(triangle.premium > 0, triangle.premium, np.nan)
        if not np.isfinite(ultimate / premium).any():
            raise UnsupportedDataError(
                f"{triangle.label} has no origin with both losses and a positive premium, so no "
                "loss ratio to forecast from. `reserve --model mack` needs no premium."
            )
        share = np.divide(
            triangle.latest(measure), ultimate, out=np.ones_like(ultimate), where=ultimate > 0
        )
        return cls(triangle, ultimate / premium, sd / premium, np.clip(share, LEAST_DEVELOPED, 1))

    @property
    def known(self) -> Mask:
        return np.isfinite(self.loss_ratio)

    @property
    def premium(self) -> Array:
        """Premium in thousands, the models' unit."""
        return self.triangle.premium * self.triangle.to_thousands

    @property
    def used_premium(self) -> Array:
        """Premium scaled by how developed the origin is, in thousands."""
        return self.premium * self.developed_share

    def without_strays(self) -> tuple["History", tuple[str, ...]]:
        """Leave out loss ratios on almost no premium.

        Losses against almost no premium tell of an accounting entry, not of a loss ratio.

        Such an origin becomes unknown, with a note.
        """
        stray = self.premium < STRAY_PREMIUM * np.nanmedian(self.premium)
        stray &= self.loss_ratio > STRAY_RATIO * max(np.nanmedian(self.loss_ratio), 0.5)
        if not stray.any():
            return self, ()
        note = (
            f"Origin {', '.join(np.array(self.triangle.origins)[stray])} has a very high loss "
            "ratio on under a tenth of the usual premium, and was left out."
        )
        return replace(self, loss_ratio=np.where(stray, np.nan, self.loss_ratio)), (note,)

    def recency_weights(self, decay: float, period_years: float) -> Array:
        """`decay ** age in years`, and 0 for an origin without a loss ratio."""
        ages = np.arange(len(self.loss_ratio))[::-1] * period_years
        return np.where(self.known, decay**ages, 0.0)

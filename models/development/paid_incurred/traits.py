"""The traits of a book, which move the blend's weights, bias, spread and tails.

`analysis.py` measures them, but for drift and noise, which come from `movements.py`. This table
puts each on a scale where a typical book has about 0, and an unusual one about 1 or -1. Its
numbers are judgements; the effects of the traits are learned.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lossbench.schemas.triangle import Array, Mask


@dataclass(frozen=True)
class Trait:
    """A measurement's distance from `centre`, held within `limit` either way, times `scale`."""

    meaning: str
    centre: float = 0.0
    limit: float = np.inf
    scale: float = 1.0

    def value(self, measured: Array) -> Array:
        distance = np.clip(measured - self.centre, -self.limit, self.limit)
        # A product would round otherwise than the released priors did, and learning magnifies that.
        return np.asarray(distance / (1 / self.scale))


class LogTrait(Trait):
    """A trait whose distance is the log of the measurement over `centre`."""

    def value(self, measured: Array) -> Array:
        return self.scale * clipped_log(measured / self.centre, self.limit)


# Meaning, centre, limit, scale. Stored priors have a column for each trait, in this order.
# "The reserve" is the methods' median, to lag 10 or a later last lag.
TRAITS = {
    "size": LogTrait("yearly losses, in thousands", 3000, 5, 0.5),
    "growth": LogTrait("yearly premium of the two latest years over the four before", 1, 1, 2),
    "unsteadiness": Trait("`growth` without its sign"),
    "loss_ratio": LogTrait("the loss ratio of the three latest years", 0.65, 1, 2.5),
    "duration": LogTrait("the reserve, in years of losses", 1.5, 2, 1.5),
    "disagreement": LogTrait("the methods' mean distance from the reserve, over it", 0.25, 2, 2),
    "horizon": LogTrait("the share of the reserve that is being predicted", 1, 2, 1),
    "history": LogTrait("years of origins, up to ten", 10, np.inf, 1),
    "no_reported": Trait("there are paid and incurred losses, but no reported"),
    "no_incurred": Trait("there are reported losses, but no incurred"),
    "paid_only": Trait("there are neither reported nor incurred losses"),
    "paid_drift": Trait("recent payments less expected, over the open reserve", 0, 0.3, 10),
    "reported_drift": Trait("the same of movements in reported losses", 0, 0.3, 10),
    "incurred_drift": Trait("the same of movements in incurred losses", 0, 0.3, 10),
    "paid_noise": Trait("the log scatter of recent payments around their drift", -1.5, 2, 2),
    "reported_noise": Trait("the same of movements in reported losses", -1.5, 2, 2),
    "incurred_noise": Trait("the same of movements in incurred losses", -1.5, 2, 2),
    "no_premium": Trait("most of the premium had to be implied from losses"),
    "paid_alone": Trait("both `paid_only` and `no_premium`"),
    "from_reported": Trait("reported losses are developed, in place of paid"),
    "from_incurred": Trait("incurred losses are developed, in place of paid"),
    "unseen": Trait("the share of the predicted payments at lags that no origin has reached"),
    "run_off": Trait("how far the latest premium is below half of the highest, from 0 to 1"),
    "conflict": Trait("the log gap between chain ladders on own and industry rates", 0, 1.5, 2),
    "scatter": LogTrait("how far payments lie from the chain ladder's, over them", 0.4, 2, 1),
    "held_out_bias": Trait("log of the two latest years' payments over predicted", 0, 0.7, 4),
    "held_out_error": Trait("log of that prediction's relative error", float(np.log(0.4))),
    "booked_gap": LogTrait("the `booked` method's estimate over the reserve", 1, 0.7, 3),
    "case_gap": LogTrait("the `case` method's estimate over the reserve", 1, 0.7, 3),
    "concentration": LogTrait("the sum of the years' squared shares of the reserve", 0.25, 1, 2),
    "case_share": Trait("case reserves over the reserve, up to 1.3", 0.6, 1.3 - 0.6, 4),
    "sparse": Trait("0 if up to a tenth of cells have nothing paid yet, rising to 1 at half"),
    "sparse_paid_only": Trait("`sparse` times `paid_only`"),
    "sparse_size": Trait("`sparse` times one more than `size`"),
    "sparse_duration": Trait("`sparse` times `duration`"),
    "sparse_run_off": Trait("`sparse` times `run_off`"),
}
TRAIT_NAMES = tuple(TRAITS)
# These are 0 for a book that has paid something in nearly every cell.
SPARSE_TRAITS = ("sparse", "sparse_paid_only", "sparse_size", "sparse_duration", "sparse_run_off")


def scaled(measurements: Mapping[str, Array | Mask]) -> dict[str, Array]:
    """The traits that these measurements give. A yes counts as 1, and a no as 0."""
    return {name: TRAITS[name].value(np.asarray(x, float)) for name, x in measurements.items()}


def typical_unless(known: Mask, name: str, measured: Array) -> Array:
    """The measurement where it is `known`, and elsewhere the trait's centre."""
    return np.where(known, measured, TRAITS[name].centre)


def clipped_log(ratio: Array, limit: float) -> Array:
    """The log of a ratio, held within `limit` either way."""
    return np.asarray(np.log(np.clip(ratio, np.exp(-limit), np.exp(limit))))

"""AR1: each loss ratio reverts from the one before it toward a target."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from lossbench.models import sampler
from lossbench.models.base import Estimate, Parameters, resample
from lossbench.models.forecast import families
from lossbench.models.forecast.ar1.dynamics import NAMES, moments
from lossbench.models.forecast.base import Outlook
from lossbench.models.forecast.history import History
from lossbench.models.forecast.time_series import TimeSeriesModel, padded_series
from lossbench.models.priors import Pooled
from lossbench.schemas.prior_set import PriorValues, Setting
from lossbench.schemas.triangle import Array, Triangle


class AR1(TimeSeriesModel):
    """Autoregression of ultimate loss ratios, with noise that falls as premium grows.

    It takes `loss_family`, `recency_decay` and `period_years`, as `SSM` does.

    Attributes:
        maturity_power: Passes on less of a green origin's loss ratio: the reversion coefficient is
            multiplied by its developed share to this power. The default, 0, passes on all alike.
    """

    name: ClassVar[str] = "ar1"
    level: ClassVar[str | None] = "target_lr"
    default_priors: ClassVar[PriorValues] = {
        "reversion__loc": 0.0,
        "reversion__scale": 1.0,
        "base_sigma__loc": -2.0,
        "base_sigma__scale": 1.0,
        "obs_sigma__loc": -2.0,
        "obs_sigma__scale": 1.0,
        "target_lr__loc": -0.5,
        "target_lr__scale": 1.0,
    }
    # With premium in thousands the default leaves the premium term too small for data to move it.
    starting_priors: ClassVar[PriorValues] = {
        "base_sigma__loc": -4.0,
        "base_sigma__scale": 1.5,
        "obs_sigma__loc": 2.0,
        "obs_sigma__scale": 1.5,
    }
    pooled: ClassVar[tuple[Pooled, ...]] = tuple(
        Pooled(name, f"{name}__loc", f"{name}__scale") for name in NAMES
    )
    tunable: ClassVar[Mapping[str, tuple[Setting, ...]]] = {
        **TimeSeriesModel.tunable,
        "maturity_power": (0.0, 0.5),
    }

    maturity_power: float = Field(default=0.0, ge=0, le=1)

    def estimate(self, history: History, rng: np.random.Generator) -> Estimate:
        history, notes = self.usable(history)
        data = self.data(history)
        start = data["loc"].copy()
        start[1] = np.log(max(np.nanmean(history.loss_ratio), families.ZERO_LOSS_RATIO))
        posterior = sampler.sample(
            build,
            data,
            rng,
            structure=(self.loss_family, self.period(history.triangle)),
            start={"theta": start},
            sampling=sampler.Sampling(target_accept=0.85, draws=600),
        )
        return Estimate(self.named(posterior.parameters["theta"]), posterior.diagnostics, notes)

    def pymc_model(self, history: History, parameters: Parameters) -> Any:
        from lossbench.models.forecast.ar1 import equations

        data = self.equation_data(history)
        return equations.pymc_model(data, self.loss_family, self.period(history.triangle))

    def equation_data(self, history: History) -> dict[str, Any]:
        """The priors, and a row for each origin with a loss ratio."""
        return self.known_rows(history, ("ratio", "previous", "follows", "premium", "weight"))

    def data(self, history: History) -> dict[str, Array]:
        """The sampler's arrays. Unknown origins hold placeholders, with zero weight."""
        ratio = history.loss_ratio
        previous, trust, steps = self._predecessors(history)
        weight = history.recency_weights(self.recency_decay, self.period(history.triangle))
        return {
            **self.prior_arrays(history),
            "ratio": padded_series(np.nan_to_num(ratio, nan=1.0), 1),
            "previous": padded_series(previous[:-1], 1),
            "follows": padded_series((trust * (steps == 1))[:-1], 0),
            "premium": padded_series(np.where(history.known, history.premium, 1.0), 1),
            "weight": padded_series(weight, 0),
        }

    def simulate(self, outlook: Outlook, parameters: Parameters, rng: np.random.Generator) -> Array:
        previous, trust, steps = self._predecessors(self.usable(outlook.history)[0])
        missed = int(steps[-1]) - 1
        premium = np.concatenate([np.full(missed, outlook.premium[0]), outlook.premium])
        period = self.period(outlook.history.triangle)
        draws = resample(parameters, self.draws)
        means, ratios = self._paths(draws, previous[-1], trust[-1], premium, period, rng)
        return (ratios if outlook.process_noise else means)[:, missed:]

    def simulate_from_start(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        premium, target = triangle.premium * triangle.to_thousands, np.exp(parameters["target_lr"])
        return self._paths(parameters, target, 1.0, premium, self.period(triangle), rng)[1]

    def _predecessors(self, history: History) -> tuple[Array, Array, Array]:
        """For each origin and the next: the last known ratio before it, the share of its distance
        from the target that is believed, and how far back it lies."""
        positions = np.arange(len(history.loss_ratio) + 1)
        last = np.maximum.accumulate(np.where(np.append(False, history.known), positions, 0))
        trust = history.developed_share**self.maturity_power
        steps = np.where(last > 0, positions - last + 1, np.inf)
        return np.append(0, history.loss_ratio)[last], np.append(0, trust)[last], steps

    def _paths(
        self,
        draws: Parameters,
        previous: Array,
        trust: float,
        premium: Array,
        period: float,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        theta, means, ratios = [draws[name] for name in NAMES], [], []
        for earned in premium:
            mean, variance = moments(theta, previous, trust, earned, period)
            previous, trust = families.draw(self.loss_family, mean, variance, rng), 1.0
            means.append(mean)
            ratios.append(previous)
        return np.column_stack(means), np.column_stack(ratios)


def build(data: sampler.Data, family: families.Family, period: float) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        d = sampler.shared(data)
        theta = pm.Normal("theta", d["loc"], d["scale"], shape=len(NAMES))
        mean, variance = moments(theta, d["previous"], d["follows"], d["premium"], period, pt)
        density = families.log_density(family, d["ratio"], mean, variance)
        pm.Potential("likelihood", (d["weight"] * density).sum())
    return model

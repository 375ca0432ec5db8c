"""SSM: a latent AR(2) in the log loss ratio, seen through noise."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from lossbench.models import sampler
from lossbench.models.base import Estimate, Parameters, resample
from lossbench.models.forecast import families
from lossbench.models.forecast.base import Outlook
from lossbench.models.forecast.history import History
from lossbench.models.forecast.ssm.dynamics import NAMES, PeriodCoefficients, build
from lossbench.models.forecast.ssm.reparameterisation import LEAST_GUIDE, standardise
from lossbench.models.forecast.time_series import TimeSeriesModel, padded_series
from lossbench.models.priors import Pooled
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Triangle

PARTICLES = 200
# A developed loss ratio with a smaller standard deviation than this is taken as exact.
LEAST_MEASUREMENT_ERROR = 1e-5


class SSM(TimeSeriesModel):
    """A state space model that separates drift in the true loss ratio from yearly noise.

    Attributes:
        loss_family (str): `gamma` (the default), `lognormal` or `normal`.
        recency_decay (float): The weight left to an origin after each year; 1 by default.
        period_years (float): The length of an origin; the triangle's if not given.
        include_momentum: Whether a move of the true loss ratio tends to go on.
        use_cape_cod: Whether noise depends on used premium, so that green origins count for less.
        use_measurement_error: Take each developed ultimate as uncertain, by its standard deviation.
            Not with `use_cape_cod`.
    """

    name: ClassVar[str] = "ssm"
    level: ClassVar[str | None] = "target_log_lr"
    default_priors: ClassVar[PriorValues] = {
        "target_log_lr_loc": -0.5,
        "target_log_lr_scale": 1.0,
        "reversion_logit_loc": 1.5,
        "reversion_logit_scale": 1.0,
        "latent_log_noise_loc": -2.0,
        "latent_log_noise_scale": 1.0,
        "obs_log_noise_loc": -1.0,
        "obs_log_noise_scale": 1.0,
        "base_log_noise_loc": -5.0,
        "base_log_noise_scale": 1.0,
        "momentum_logit_loc": -1.0,
        "momentum_logit_scale": 1.0,
    }
    starting_priors: ClassVar[PriorValues] = {
        "latent_log_noise_loc": -4.0,
        "latent_log_noise_scale": 1.5,
        "base_log_noise_loc": -4.0,
    }
    pooled: ClassVar[tuple[Pooled, ...]] = tuple(
        Pooled(name, f"{name}_loc", f"{name}_scale") for name in NAMES
    )

    include_momentum: bool = True
    use_cape_cod: bool = True
    use_measurement_error: bool = False

    @model_validator(mode="after")
    def _one_kind_of_greenness(self) -> Self:
        if self.use_cape_cod and self.use_measurement_error:
            raise ValueError(
                "use_cape_cod and use_measurement_error both allow for immature origins; "
                "set use_cape_cod=False to use measurement error"
            )
        return self

    def estimate(self, history: History, rng: np.random.Generator) -> Estimate:
        history, notes = self.usable(history)
        data, count = self.data(history), len(history.loss_ratio)
        level = np.log(np.maximum(history.loss_ratio[history.known], LEAST_GUIDE)).mean()
        posterior = sampler.sample(
            build,
            data,
            rng,
            structure=(self.period(history.triangle), self.use_measurement_error),
            start={"theta": [level, *data["loc"][1:]]},
            sampling=sampler.Sampling(target_accept=0.85, draws=600),
        )
        draws = self.named(posterior.parameters["theta"])
        dynamics = self._dynamics(draws, history.triangle)
        ratio = posterior.parameters.get("true_ratio", data["ratio"]).T
        variance, u = dynamics.variance(data["premium"][:, None]), posterior.parameters["u"].T
        offset = standardise(*dynamics.latent, variance, ratio, u[:count], data["weight"])[-1]
        draws["eta"] = (dynamics.target + offset[:count]).T
        return Estimate(draws, posterior.diagnostics, notes)

    def pymc_model(self, history: History, parameters: Parameters) -> Any:
        from lossbench.models.forecast.ssm import equations

        data, period = self.equation_data(history), self.period(history.triangle)
        return equations.pymc_model(data, self.loss_family, period, self.include_momentum)

    def equation_data(self, history: History) -> dict[str, Any]:
        """The priors, and a row for each origin with a loss ratio."""
        rows = self.known_rows(history, ("ratio", "error", "premium", "weight"))
        return {**rows, "error": rows["error"] * self.use_measurement_error}

    def data(self, history: History) -> dict[str, Any]:
        """The sampler's arrays. Unknown origins hold placeholders, with zero weight."""
        ratio = history.loss_ratio
        premium = history.used_premium if self.use_cape_cod else history.premium
        error = np.where(history.sd > LEAST_MEASUREMENT_ERROR, history.sd, 0)
        weight = history.recency_weights(self.recency_decay, self.period(history.triangle))
        return {
            **self.prior_arrays(history),
            "ratio": padded_series(np.nan_to_num(ratio, nan=1.0), 1),
            "error": padded_series(error, 0),
            "premium": padded_series(np.where(history.known, premium, 1.0), 1),
            "weight": padded_series(weight, 0),
            "momentum": np.asarray(float(self.include_momentum)),
            "layout": np.array([len(ratio), families.FAMILIES.index(self.loss_family)]),
        }

    def simulate(self, outlook: Outlook, parameters: Parameters, rng: np.random.Generator) -> Array:
        draws = resample(parameters, self.draws)
        dynamics = self._dynamics(draws, outlook.history.triangle)
        if outlook.refitted:
            offset = np.column_stack(
                [np.zeros(self.draws), draws["eta"] - dynamics.target[:, None]]
            )
            state = (
                offset[:, -1],
                dynamics.momentum * (offset[:, -1] - dynamics.phi * offset[:, -2]),
            )
        else:
            state = self._filter(dynamics, self.usable(outlook.history)[0], rng)
        return self._paths(dynamics, state, outlook.premium, outlook.process_noise, rng)

    def simulate_from_start(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        start = np.zeros(self.draws), np.zeros(self.draws)
        premium = triangle.premium * triangle.to_thousands
        return self._paths(self._dynamics(parameters, triangle), start, premium, True, rng)

    def _dynamics(self, draws: Parameters, triangle: Triangle) -> PeriodCoefficients:
        theta = [draws[name] for name in NAMES]
        return PeriodCoefficients.of(theta, float(self.include_momentum), self.period(triangle))

    def _paths(
        self,
        dynamics: PeriodCoefficients,
        state: tuple[Array, Array],
        premium: Array,
        process_noise: bool,
        rng: np.random.Generator,
    ) -> Array:
        ratios = []
        for earned in premium:
            state = dynamics.step(*state, rng.standard_normal(self.draws))
            mean = np.exp(dynamics.target + state[0])
            noisy = families.draw(self.loss_family, mean, dynamics.variance(earned), rng)
            ratios.append(noisy if process_noise else mean)
        return np.column_stack(ratios)

    def _filter(
        self, dynamics: PeriodCoefficients, history: History, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The last state of another series: a particle filter for each draw of the parameters."""
        data, columns = self.data(history), np.arange(self.draws)
        offset = zeta = np.zeros((PARTICLES, self.draws))
        for i, weight in enumerate(data["weight"][: len(history.loss_ratio)]):
            offset, zeta = dynamics.step(offset, zeta, rng.standard_normal(offset.shape))
            variance = dynamics.variance(data["premium"][i])
            if self.use_measurement_error:
                variance = variance + data["error"][i] ** 2
            mean = np.exp(dynamics.target + offset)
            score = weight * families.evaluate(self.loss_family, data["ratio"][i], mean, variance)
            mass = np.exp(score - score.max(axis=0)).cumsum(axis=0)
            # Shifting each draw's distribution function by its number makes one sorted array.
            stacked = (mass / mass[-1] + columns).T.ravel()
            picks = np.searchsorted(stacked, rng.random(offset.shape) + columns) % PARTICLES
            offset, zeta = offset[picks, columns], zeta[picks, columns]
        return offset[0], zeta[0]

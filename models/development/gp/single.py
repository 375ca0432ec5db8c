"""Gaussian processes on one company's incremental loss ratios (Ludkovski and Zail)."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from lossbench.models import sampler
from lossbench.models.base import Diagnostics, Estimate, Parameters
from lossbench.models.development.base import DevelopmentFit, DevelopmentModel
from lossbench.models.development.gp import graph, priors
from lossbench.models.development.gp.design import (
    MAX_CELLS,
    MAX_SIDE,
    Design,
    Kernel,
    incremental_ratios,
)
from lossbench.models.development.gp.posterior import Posterior
from lossbench.models.development.gp.summary import GPSummary, summarise
from lossbench.models.priors import InformedModel, Pooled
from lossbench.schemas.errors import InputError, UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Triangle

DETAIL_DRAWS = 100


class _Sampling(sampler.Sampling):
    """The sampler's settings, with a retry that suits Gaussian processes.

    The first attempt is short. Fits fail it on a second mode of the lag's length scale, which wants
    more draws and longer paths rather than much smaller steps.
    """

    def retry(self) -> sampler.Sampling:
        return replace(
            self,
            tune=self.tune + 50,
            draws=2 * self.draws,
            target_accept=self.target_accept + (1 - self.target_accept) / 4,
            max_depth=self.max_depth + 1,
        )


class GaussianProcess(InformedModel, DevelopmentModel):
    """A smooth surface of ILRs by origin and lag, seen through noise that falls with the lag."""

    version: ClassVar[int] = 2
    needs_premium: ClassVar[bool] = True
    starting_priors: ClassVar[PriorValues] = priors.STARTING
    pooled: ClassVar[tuple[Pooled, ...]] = priors.POOLED
    costly: ClassVar[bool] = True
    hurdle: ClassVar[bool] = True
    virtual: ClassVar[bool] = False

    kernel: Kernel = "squared_exponential"
    calendar_kernel: bool = False
    partial_bayesian: bool = False
    hyperparameters: Literal["posterior", "maximum_likelihood"] = "posterior"

    @model_validator(mode="after")
    def _check_prior_shapes(self) -> Self:
        priors.check_shapes(self.priors or {})
        return self

    def prior_values(self, triangle: Triangle) -> PriorValues:
        return priors.for_lags(super().prior_values(triangle), triangle.shape[1])

    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        return self._fit(triangle, self.design(triangle), rng)

    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        future = triangle.future(self.loss_definition)
        ratios = np.zeros((self.draws, *triangle.shape))
        posterior = self.posterior(triangle, parameters)
        ratios[:, future] = posterior.draw_ratios(np.argwhere(future), self.draws, rng)
        latest = triangle.latest(self.loss_definition)[:, None]
        cells = latest + triangle.premium[:, None] * ratios.cumsum(axis=2)
        return DevelopmentPrediction(triangle, self.loss_definition, cells)

    def details(self, triangle: Triangle, parameters: Parameters) -> dict[str, Any]:
        return self.summary(triangle, parameters, DETAIL_DRAWS).as_json()

    def summary(self, triangle: Triangle, parameters: Parameters, draws: int) -> GPSummary:
        """Summarise the fit from at most `draws` of the posterior's draws."""
        posterior = self.posterior(triangle, parameters).thinned(draws)
        future = triangle.future(self.loss_definition)
        return summarise(posterior, triangle, future, parameters, self.generator("predict"))

    def design(self, triangle: Triangle, peer_ilr: Array | None = None) -> Design:
        own = incremental_ratios(triangle, self.loss_definition)
        self._check_size(triangle, own)
        return Design(
            own[None] if peer_ilr is None else np.concatenate([own[None], peer_ilr]),
            *priors.mean_by_lag(self.prior_values(triangle), triangle, self.hurdle),
            hurdle=self.hurdle,
            virtual=self.virtual,
            kernel=self.kernel,
            origin_step=triangle.period_years / triangle.lag_years
            if self.calendar_kernel
            else None,
        )

    def posterior(self, triangle: Triangle, parameters: Parameters) -> Posterior:
        design = self.design(triangle, parameters.get("peer_ilr"))
        return Posterior.of(design, parameters, partial=self.partial_bayesian)

    def pymc_model(self, triangle: Triangle, parameters: Parameters) -> Any:
        from lossbench.models.development.gp import equations

        data = self.equation_data(triangle, parameters.get("peer_ilr"))
        return equations.pymc_model(data, self.kernel, self.hurdle, self._correlation())

    def _correlation(self) -> graph.Correlation:
        """How the companies' surfaces are correlated. Here there is only one."""
        return "single"

    def equation_data(self, triangle: Triangle, peer_ilr: Array | None = None) -> dict[str, Any]:
        """The priors, and a row for each known or virtual cell, in units of the ILRs' spread."""
        design = self.design(triangle, peer_ilr)
        origin, lag = np.unique(design.cells, axis=0).T
        ilr = np.pad(design.ilr, ((0, 0), (0, 0), (0, 1)))[:, origin, lag] / design.scale
        lengths = np.array([priors.length_prior(points) for points in design.shape])
        lengths[:, 1] *= design.spread
        return {
            **self.prior_values(triangle),
            **({"calendar": origin * design.origin_step + lag} if design.origin_step else {}),
            "length_prior": lengths,
            "lags": design.shape[1],
            "origin_sd": design.spread[0],
            "origin": origin,
            "lag": lag,
            "ilr": np.maximum(ilr, 0) if self.hurdle else ilr,
            "mean": design.mean[lag] / design.scale,
            "mean_covariance": design.mean_covariance[np.ix_(lag, lag)] / design.scale**2,
            "envelope": design.envelope[lag],
        }

    def data(self, triangle: Triangle, design: Design) -> dict[str, Any]:
        """The arrays that the sampler takes, padded to a few shapes."""
        hyperpriors = priors.hyperprior_arrays(
            self.prior_values(triangle),
            design.shape,
            design.spread,
            design.capacity,
            self.calendar_kernel,
        )
        return {**design.padded_arrays(), **hyperpriors}

    def _fit(
        self,
        triangle: Triangle,
        design: Design,
        rng: np.random.Generator,
        correlation: graph.Correlation = "single",
    ) -> Estimate:
        data, lags, notes = self.data(triangle, design), design.shape[1], self._notes(design)
        if self.hyperparameters == "posterior":
            draws, diagnostics = _sample(data, design, rng, correlation)
        else:
            from lossbench.models.development.gp.maximum_likelihood import maximise

            best = maximise(design, correlation, rng)
            draws, diagnostics = best.draws, best.diagnostics
            notes += (
                f"{self.name} takes its maximum-likelihood hyperparameters as certain (log "
                f"likelihood {best.log_likelihood:.2f}), so its ranges leave out doubt about them.",
            )
        sigma, used = draws["sigma"], np.flatnonzero(data["kernel_used"])
        parameters = {
            **{priors.KERNEL[i]: draws["log_kernel"][:, i] for i in used},
            "noise_sd": design.scale * sigma,
            "log_noise": np.log(sigma[:, 0]),
            "noise_decay": np.log(sigma[:, 1:] / -np.diff(sigma)),
        }
        if design.latents:
            parameters["censored_scores"] = draws["scores"][:, : design.latents]
        if "links" in draws:
            companies = len(design.ilr)
            parameters["correlation"] = graph.correlation_matrix(
                draws["links"], companies, correlation
            )
            parameters["peer_ilr"] = design.ilr[1:]
        parameters["mean_ilr"] = (
            Posterior.of(design, parameters).draw_mean(rng)
            if design.mean_covariance.any()
            else np.tile(design.mean[:lags], (len(sigma), 1))
        )
        return Estimate(parameters, diagnostics, notes)

    def _notes(self, design: Design) -> tuple[str, ...]:
        falls = int((design.ilr[0] < 0).sum())
        if not (self.hurdle and falls):
            return ()
        return (
            f"{self.name} reads {falls} negative increment{'s' * (falls > 1)} as zero, and "
            "predicts none. gp_plain allows them.",
        )

    def _check_size(self, triangle: Triangle, ilr: Array) -> None:
        known = np.isfinite(ilr)
        if min(known.any(axis=0).sum(), known.any(axis=1).sum()) < 2:
            raise UnsupportedDataError(
                f"{triangle.label}: {self.name} needs increments in at least two origins and two "
                "lags. Try chain_ladder with informed priors."
            )
        if max(triangle.shape) > MAX_SIDE or known.sum() > MAX_CELLS:
            raise UnsupportedDataError(
                f"{triangle.label}: {self.name} takes up to {MAX_SIDE} origins, {MAX_SIDE} lags "
                f"and {MAX_CELLS} known cells, and this triangle has {triangle.shape[0]}, "
                f"{triangle.shape[1]} and {known.sum()}. Use a yearly grain, or chain_ladder."
            )


class GPPlain(GaussianProcess):
    """Gaussian process on incremental loss ratios, with normal noise that falls with the lag.

    It needs premium, and can predict negative increments, so it suits reported losses too.

    Attributes:
        kernel (str): `squared_exponential` (the default), `matern52` or `matern32`.
        calendar_kernel (bool): Add an effect of calendar periods.
        partial_bayesian (bool): Predict from each draw's mean surface, without its uncertainty.
        hyperparameters (str): `posterior` (the default) samples them. `maximum_likelihood` takes
            one estimate, and so leaves out their uncertainty.
    """

    name: ClassVar[str] = "gp_plain"
    hurdle: ClassVar[bool] = False


class HurdleProcess(GaussianProcess):
    """A Gaussian process whose ILR is the larger of zero and the noisy surface."""

    conditioning: Literal["censored", "raw"] = "censored"

    def design(self, triangle: Triangle, peer_ilr: Array | None = None) -> Design:
        if self.conditioning == "raw" and any("mean_ilr" in key for key in self.priors or {}):
            raise UnsupportedDataError(
                f"{triangle.label}: conditioning='raw' suits only the paper's prior mean. Use "
                "default priors, or conditioning='censored'."
            )
        return super().design(triangle, peer_ilr)

    def posterior(self, triangle: Triangle, parameters: Parameters) -> Posterior:
        return replace(super().posterior(triangle, parameters), raw=self.conditioning == "raw")


class GPHurdle(HurdleProcess):
    """Gaussian process on incremental loss ratios, which a hurdle keeps from falling below zero.

    It takes the options of `GPPlain`, and reads a negative increment as zero.
    """

    name: ClassVar[str] = "gp_hurdle"
    priors_from: ClassVar[str | None] = "gp_hurdle_virtual"


class GPHurdleVirtual(HurdleProcess):
    """The hurdle Gaussian process, told that nothing is paid one lag after the last.

    It takes the options of `GPHurdle`, which is the one to use on a triangle that is not mature.
    """

    name: ClassVar[str] = "gp_hurdle_virtual"
    virtual: ClassVar[bool] = True


def gp_summary(fit: DevelopmentFit, draws: int = 1000) -> GPSummary:
    """Length scales, noise and hurdle probability by lag, and the split of predictive variance."""
    if not isinstance(fit.model, GaussianProcess):
        raise InputError(f"{fit.model.name} is not a Gaussian process. Fit gp_hurdle_virtual, say.")
    if draws < 2:
        raise InputError(f"A summary needs at least 2 draws, not {draws}.")
    return fit.model.summary(fit.triangle, fit.parameters, draws)


def _sample(
    data: dict[str, Any], design: Design, rng: np.random.Generator, correlation: graph.Correlation
) -> tuple[dict[str, Array], Diagnostics]:
    """Posterior draws of the sampler's variables, `log_kernel`, and `sigma`, the noise by lag."""
    depth = 3 if len(design.ilr) == 1 else 4
    found = sampler.sample(
        graph.build,
        data,
        rng,
        structure=(_latent_capacity(design), correlation),
        start=graph.start(data),
        sampling=_Sampling(tune=100, draws=300, attempts=5, max_depth=depth, extend=True),
    )
    draws = found.parameters
    sigma = np.exp(graph.log_noise(draws["noise"], data))[:, : design.shape[1]]
    log_kernel = graph.log_kernel(draws["kernel"], data)
    return {**draws, "log_kernel": log_kernel, "sigma": sigma}, found.diagnostics


def _latent_capacity(design: Design) -> int:
    """Round the number of censored cells up to one of a few sizes.

    Padding costs the sampler little, and each new size has to be compiled.
    """
    capacity = 32 * len(design.ilr)
    while capacity < design.latents:
        capacity *= 2
    return capacity

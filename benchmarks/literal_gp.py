"""gp_hurdle_virtual as the paper writes it, with the latent surface sampled, in PyMC and NumPyro.

The arrays have one shape for all triangles with the same known cells.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lossbench.models import sampler
from lossbench.models.development.gp.design import JITTER, VIRTUAL_NOISE
from lossbench.models.development.gp.priors import length_prior
from lossbench.models.development.gp.single import GPHurdleVirtual
from lossbench.schemas.triangle import Triangle


def data(triangle: Triangle) -> dict[str, Any]:
    design = GPHurdleVirtual().design(triangle)
    origin, lag = design.cells.T
    lags = design.shape[1]
    ilr = np.pad(design.ilr[0], ((0, 0), (0, 1)))[origin, lag]
    scaled = design.cells / design.spread
    return {
        "squares": np.ascontiguousarray((scaled[:, None] - scaled) ** 2),
        "trend": np.column_stack([scaled[:, 0], np.log(lag + 1)]),
        "length_prior": np.array([length_prior(points) for points in design.shape]),
        "mean": design.mean[lag] / design.scale,
        "ilr": np.maximum(ilr, 0) / design.scale,
        "noise_lag": np.eye(lags)[np.minimum(lag, lags - 1)],
        "virtual_variance": VIRTUAL_NOISE**2 * (lag == lags),
    }


def _covariance(d: Mapping[str, Any], rho: Any, eta: Any, theta: Any, xp: Any) -> Any:
    smooth = eta**2 * xp.exp(-(d["squares"] / rho**2).sum(axis=2) / 2)
    return smooth + (d["trend"] * theta) @ d["trend"].T + JITTER * xp.eye(d["mean"].shape[0])


def _noise(d: Mapping[str, Any], rising: Any, xp: Any) -> Any:
    return xp.sqrt(d["noise_lag"] @ rising[::-1] ** 2 + d["virtual_variance"])


def pymc_model(data: Mapping[str, Any]) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    cells, lags = data["noise_lag"].shape
    with pm.Model() as model:
        d = sampler.shared(data)
        rho = pm.InverseGamma("rho", d["length_prior"][:, 0], d["length_prior"][:, 1], shape=2)
        eta = pm.HalfNormal("eta")
        theta = pm.HalfNormal("theta", shape=2)
        transforms = pm.distributions.transforms
        rising = pm.HalfNormal(
            "sigma_rising",
            shape=lags,
            default_transform=transforms.Chain([transforms.log, transforms.ordered]),
            initval=np.linspace(0.1, 0.5, lags),
        )
        z = pm.Normal("z", shape=cells)
        surface = d["mean"] + pt.linalg.cholesky(_covariance(d, rho, eta, theta, pt)) @ z
        noisy = pm.Normal.dist(surface, _noise(d, rising, pt))
        tobit = pt.where(d["ilr"] > 0, pm.logp(noisy, d["ilr"]), pm.logcdf(noisy, 0.0))
        pm.Potential("likelihood", tobit.sum())
    return model


def numpyro_model(data: Mapping[str, Any]) -> None:
    """Needs 64-bit floats: `numpyro.enable_x64()`."""
    import jax.numpy as jnp
    import numpyro
    from jax.scipy.stats import norm
    from numpyro import distributions as dist

    cells, lags = data["noise_lag"].shape
    rho = numpyro.sample("rho", dist.InverseGamma(*data["length_prior"].T))
    eta = numpyro.sample("eta", dist.HalfNormal())
    theta = numpyro.sample("theta", dist.HalfNormal(jnp.ones(2)))
    ordered = dist.ImproperUniform(dist.constraints.positive_ordered_vector, (), (lags,))
    rising = numpyro.sample("sigma_rising", ordered)
    numpyro.factor("sigma_prior", dist.HalfNormal().log_prob(rising).sum())
    z = numpyro.sample("z", dist.Normal(jnp.zeros(cells)))
    surface = data["mean"] + jnp.linalg.cholesky(_covariance(data, rho, eta, theta, jnp)) @ z
    noise, ilr = _noise(data, rising, jnp), data["ilr"]
    tobit = jnp.where(ilr > 0, norm.logpdf(ilr, surface, noise), norm.logcdf(0.0, surface, noise))
    numpyro.factor("likelihood", tobit.sum())

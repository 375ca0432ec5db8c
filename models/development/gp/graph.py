"""The one PyMC model behind every Gaussian process: priors, and the marginal likelihood.

Kernels, hurdles and kinds of prior differ only in data. Lags and censored cells are padded to a
few sizes, and a padding parameter is a standard normal that touches nothing.

The sampler moves in coordinates in which the posterior is nearly normal, so that a few long steps
cross it.
"""

from typing import Any, Literal

import numpy as np
from scipy import special

from lossbench.models import sampler

Correlation = Literal["single", "pairwise"]

GEOMETRY = ("sizes", "offsets", "pair", "trend", "fixed", "noise_lag", "noise_floor")
CELLS = ("values", "company", "slot")

# Which of `priors.KERNEL` are the trends' variances.
_TRENDS = np.array([0.0, 0, 0, 1, 1, 0, 0])
# The fall in log noise from one lag to the next, for each unit of `_ramp`.
_FALL = 0.5


def build(data: sampler.Data, latents: int, correlation: Correlation) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    from lossbench.models.compiling.kernel_op import KernelOp
    from lossbench.models.development.gp.likelihood import log_likelihood

    companies = data["values"].shape[1]
    with pm.Model() as model:
        d = sampler.shared(data)
        kernel = pm.Flat("kernel", shape=data["kernel_loc"].shape)
        noise = pm.Flat("noise", shape=data["noise_loc"].shape)
        scores = pm.Normal("scores", shape=latents)
        logs, log_sigma = log_kernel(kernel, d, pt), log_noise(noise, d, pt)
        prior = _kernel_prior(kernel, logs, d, pt) + _noise_prior(noise, log_sigma, d, pt)
        matrix = pt.ones((1, 1))
        if companies > 1:
            exponents = correlation_exponents(companies, correlation)
            links = pm.Flat("links", shape=len(exponents))
            prior += (exponents * _log_sech_squared(links, pt)).sum()
            matrix = correlation_matrix(links, companies, correlation, pt)
        used = d["kernel_used"] * pt.exp(logs)
        theta = pt.concatenate([used, pt.exp(2 * log_sigma), matrix.ravel(), scores])
        likelihood = KernelOp(log_likelihood)(theta, *(d[name] for name in GEOMETRY + CELLS))[0]
        pm.Potential("posterior", prior + likelihood)
    return model


def start(data: sampler.Data) -> dict[str, Any]:
    """The centre of the chains' starting points."""
    kernel = [np.log(3), np.log(2), 0.0, -0.5, 0.0, np.log(0.1), np.log(2)]
    noise = np.where(data["noise_precision"], data["noise_loc"], 0.0)
    first = noise[0] if data["noise_precision"][0] else -0.5
    noise[0] += first - log_noise(noise, data)[0]
    return {
        "kernel": np.where(data["kernel_precision"], data["kernel_loc"], kernel),
        "noise": noise,
    }


def log_kernel(free: Any, d: sampler.Data, xp: Any = np) -> Any:
    """The kernel's log parameters. They are `free` itself, but for a trend with the paper's prior,
    whose variance is `_ramp(free)`."""
    ramped = _ramped_trends(d)
    return free + ramped * (xp.log(_ramp(ramped * free, xp)) - free)


def log_noise(free: Any, d: sampler.Data, xp: Any = np) -> Any:
    """The log of the noise's standard deviation by lag, which falls.

    `free[0]` is its weighted mean, which the cells fix whatever its shape. The others give each
    fall: through `_ramp` under the paper's prior, and as the logit of the ratio under a normal one.
    """
    normal = d["noise_precision"][0] > 0
    falls = xp.where(normal, xp.log1p(xp.exp(-free)), _FALL * _ramp(free, xp))
    fallen = xp.cumsum((d["lag_used"] - d["lag_first"]) * falls, axis=-1)
    return free[..., :1] + (d["lag_weight"] * fallen).sum(axis=-1, keepdims=True) - fallen


def _ramp(x: Any, xp: Any) -> Any:
    """The integral of the normal distribution function: near 0 on the left, and `x` on the right.

    A value that may well be almost zero has a long tail as a log, and a normal one as this `x`.
    """
    return x * _ramp_slope(x, xp) + xp.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _ramp_slope(x: Any, xp: Any) -> Any:
    return (special if xp is np else xp).erfc(-x / np.sqrt(2)) / 2


def _ramped_trends(d: sampler.Data) -> Any:
    return _TRENDS * (d["kernel_precision"] <= 0)


def correlation_exponents(companies: int, correlation: Correlation) -> Any:
    """The exponents of the prior of the links between companies.

    With density `sech(link) ** (2 * exponent)`, a single correlation is uniform on (0, 1), and a
    pairwise matrix is uniform over all correlation matrices (Lewandowski, Kurowicka and Joe).
    """
    if correlation == "single":
        return np.ones(1)
    return (companies - np.tril_indices(companies, -1)[1]) / 2


def correlation_matrix(links: Any, companies: int, correlation: Correlation, xp: Any = np) -> Any:
    """Build the correlation matrix between companies.

    Positive definite for any links. Pairwise, `tanh(links)` are the partial correlations.
    """
    identity = np.eye(companies)
    if correlation == "single":
        return identity + (1 - identity) * (1 + xp.tanh(links[..., None])) / 2
    places = np.eye(companies**2)[np.tri(companies, k=-1, dtype=bool).ravel()]
    lower = (links[..., None, None] * places.reshape(-1, companies, companies)).sum(axis=-3)
    log_left = _log_sech_squared(lower, xp)
    factor = (xp.tanh(lower) + identity) * xp.exp((xp.cumsum(log_left, axis=-1) - log_left) / 2)
    return (factor[..., :, None, :] * factor[..., None, :, :]).sum(axis=-1)


def _log_sech_squared(x: Any, xp: Any) -> Any:
    return -2 * xp.log(xp.cosh(x))


def _kernel_prior(free: Any, x: Any, d: sampler.Data, pt: Any) -> Any:
    """The log prior of `free`, whose `log_kernel` is `x`: normal where given, else the paper's."""
    inverse_gamma = -d["length_shape"] * x - d["length_rate"] * pt.exp(-x)
    ramped = _ramped_trends(d)
    half_normal = x + ramped * (pt.log(_ramp_slope(ramped * free, pt)) - x) - pt.exp(2 * x) / 2
    paper = pt.where(d["length_shape"] > 0, inverse_gamma, half_normal)
    normal = -d["kernel_precision"] * (x - d["kernel_loc"]) ** 2 / 2
    return pt.where(d["kernel_precision"] > 0, normal, paper).sum()


def _noise_prior(free: Any, x: Any, d: sampler.Data, pt: Any) -> Any:
    """The log prior of `free`, whose `log_noise` is `x`: normal where given and for padding, else
    the paper's."""
    first_and_logits = free + d["lag_first"] * (x - free)
    normal = -d["noise_precision"] * (first_and_logits - d["noise_loc"]) ** 2 / 2
    slopes = pt.log(_ramp_slope((1 - d["lag_first"]) * free, pt))
    return pt.where(d["noise_precision"] > 0, normal, x + slopes - pt.exp(2 * x) / 2).sum()

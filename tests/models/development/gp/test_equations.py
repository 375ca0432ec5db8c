"""The literal GP against the sampled one: the same priors, covariance and likelihood."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from lossbench import GPHurdle, GPMulti, GPPlain, Triangle
from lossbench.models.development.gp import graph, priors
from lossbench.models.development.gp.design import JITTER, incremental_ratios

CASES = {
    "plain": GPPlain(kernel="matern32", calendar_kernel=True),
    "informed hurdle": GPHurdle(kernel="matern52", priors=priors.STARTING),
    "pairwise": GPMulti(priors=priors.STARTING),
    "single": GPMulti(correlation="single"),
}


def company(seed):
    ilr = np.random.default_rng(seed).uniform(0.02, 0.6, (4, 4))
    ilr[1, 2] = 0
    known = np.add.outer(range(4), range(4)) < 4
    return Triangle.of(paid=np.where(known, 1000 * ilr.cumsum(1), np.nan), premium=[1000] * 4)


def as_literal(point, model, literal, data):
    """A point of the sampler in the literal model's variables, and the log Jacobian of that."""
    names = [name[4:] for name in priors.KERNEL if name[4:] in literal.named_vars]

    def convert(free):
        kernel, noise = point["kernel"].copy(), point["noise"].copy()
        kernel[: len(names)], noise[:4] = free[:-4], free[-4:]
        values = dict(zip(names, np.exp(graph.log_kernel(kernel, data)), strict=False))
        sigma = np.exp(graph.log_noise(noise, data))[:4]
        if not model.priors:
            return values | {"sigma_rising": sigma[::-1]}
        decay = special.logit(sigma[1:] / sigma[:-1])
        return values | {"log_noise": np.log(sigma[0]), "noise_decay": decay}

    def flat(free):
        return np.hstack(list(convert(free).values()))

    free = np.append(point["kernel"][: len(names)], point["noise"][:4])
    slopes = [(flat(free + step) - flat(free - step)) / 2e-5 for step in 1e-5 * np.eye(len(free))]
    values, jacobian = convert(free), np.linalg.slogdet(slopes)[1]
    if "links" in point:
        values["links"] = (1 + np.tanh(point["links"])) / 2
        jacobian -= 2 * np.log(np.cosh(point["links"])).sum()
    return values, jacobian


@pytest.mark.parametrize("case", CASES)
def test_the_sampled_density_is_the_literal_one_with_the_surface_integrated_out(case, evaluator):
    model, triangle, rng = CASES[case], company(1), np.random.default_rng(0)
    peers = np.array([incremental_ratios(company(seed), "paid") for seed in (2, 3)])
    parameters = {"peer_ilr": peers} if isinstance(model, GPMulti) else {}
    design = model.design(triangle, parameters.get("peer_ilr"))
    literal = model.pymc_model(triangle, parameters)
    data, correlation = model.data(triangle, design), getattr(model, "correlation", "single")
    sampled = graph.build(data, 32, correlation)
    logp, prior = evaluator(sampled), evaluator(literal, lambda m: m.varlogp)
    surface, noise = (evaluator(literal, lambda m, n=name: m[n]) for name in ("surface", "noise"))
    likelihood = evaluator(literal, lambda m: m.observedlogp)
    ilr, order = literal["ilr"].get_value(), np.unique(design.cells, axis=0, return_index=True)[1]
    hidden = (ilr.ravel() == 0) & model.hurdle

    def completed(point, values, scores):
        """The cells in the literal model's order, the censored ones where the scores put them."""
        draw = {name: np.log([values[name[4:]]]) for name in priors.KERNEL if name[4:] in values}
        sigma = np.exp(graph.log_noise(point["noise"], data))[None, :4]
        draw |= {**parameters, "noise_sd": design.scale * sigma, "censored_scores": scores[None]}
        if parameters:
            draw["correlation"] = graph.correlation_matrix(point["links"][None], 3, correlation)
        posterior = model.posterior(triangle, draw)
        return posterior.evaluate(posterior.theta[0])[1][:, order].ravel()

    def gap():
        # Idle coordinates, which only pad the sampler's, stay at zero.
        point = {name: np.zeros_like(value) for name, value in sampled.initial_point().items()}
        used = {"kernel": int(data["kernel_used"].sum()), "noise": 4, "scores": hidden.sum()}
        for name, value in point.items():
            value[: used.get(name)] = rng.normal(-0.5, 0.4, len(value[: used.get(name)]))
        values, total = as_literal(point, model, literal, data)

        # The surface is linear in z, so its columns give its covariance.
        at = {**values, "z": np.zeros(ilr.shape)}
        mean, sd = surface(at), np.tile(noise(at), len(ilr))
        root = [
            (surface({**at, "z": z.reshape(ilr.shape)}) - mean).ravel() for z in np.eye(ilr.size)
        ]
        standard = (ilr - mean).ravel() / sd
        tobit = np.where(
            hidden, special.log_ndtr(standard), stats.norm.logpdf(standard) - np.log(sd)
        )
        assert likelihood(at) == pytest.approx(tobit.sum())

        scores = point["scores"][: hidden.sum()]
        cells = completed(point, values, scores)
        if hidden.any():
            steps = scores + 1e-6 * np.eye(len(scores))
            moved = [(completed(point, values, step) - cells)[hidden] / 1e-6 for step in steps]
            total += np.linalg.slogdet(moved)[1]
        covariance = np.transpose(root) @ np.array(root) + np.diag(sd**2)
        if parameters:
            # The literal model's jitter is correlated between companies, and the sampled one's not.
            between = graph.correlation_matrix(point["links"], 3, correlation) - np.eye(3)
            covariance -= JITTER * np.kron(between, np.eye(ilr.shape[1]))
        return (
            logp(point)
            - total
            - prior(at)
            - stats.multivariate_normal.logpdf(cells, cov=covariance)
        )

    assert np.ptp([gap() for _ in range(4)]) < 1e-4


@pytest.mark.parametrize("given", [None, priors.STARTING], ids=["default", "informed"])
def test_the_samplers_coordinates_reach_any_falling_noise(given):
    model, triangle = GPHurdle(priors=given), company(1)
    data = model.data(triangle, model.design(triangle))
    wanted = np.log([2.0, 1.9, 0.1, 0.03])

    def miss(free):
        return graph.log_noise(np.pad(free, (0, len(data["noise_loc"]) - 4)), data)[:4] - wanted

    assert miss(optimize.fsolve(miss, np.zeros(4))) == pytest.approx(0, abs=1e-6)

"""Learn a model's priors from the companies known at a year: fit, pool, and fit again."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from lossbench.calibration.own_learners import (
    OWN_LEARNERS,
    ModelYear,
    Needed,
    OwnLearner,
    OwnPriors,
)
from lossbench.calibration.pooling import CompanyFits, Population, pool
from lossbench.models.base import Model
from lossbench.models.priors import InformedModel
from lossbench.schemas.errors import InputError
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.prior_set import ModelPrior, PriorSet, PriorValues, SizeEffect
from lossbench.schemas.triangle import Array, Measure, Triangle, data_hash
from lossbench.scoring.cases import Case, known_by, sample_cases
from lossbench.scoring.jobs import Job, Runner
from lossbench.scoring.results import FitResult
from lossbench.scoring.study import ScoredCase, Study

# Priors are learned in rounds, each on more companies per line than the last. A round can widen a
# spread only so far, so even the first needs enough companies in all: with fewer than `ROUND_LINES`
# lines, each line gives more. The last round is only for the priors that a version keeps.
ROUND_LINES = 6
ROUNDS = (12, 30, None)
COSTLY_ROUNDS = (5, 12)
LEAST_COMPANIES = 5
DIGITS = 8


@dataclass(frozen=True)
class Learned:
    """One model's priors by line, how the fits behind them ended, and any market factors."""

    lines: dict[str, ModelPrior]
    statuses: dict[str, int]
    markets: dict[str, MarketFactor] | None = None

    @classmethod
    def of(cls, own: OwnPriors, known: Sequence[Triangle]) -> Self:
        """What an `OwnLearner` found in these triangles, with no fits."""
        counts = Counter(one.line for one in known) + Counter({ALL_LINES: len(known)})
        lines = {
            line: ModelPrior(values=rounded(values), companies=counts[line])
            for line, values in own.values.items()
        }
        return cls(lines, {}, own.markets)


@dataclass(frozen=True)
class Memory:
    """What has been learned from one book so far, and the learners that did so."""

    learned: dict[ModelYear, Learned] = field(default_factory=dict)
    learners: dict[str, OwnLearner] = field(default_factory=dict)

    def forget_pooled(self) -> None:
        """Drop the pooled priors, which depend on what they started from."""
        for name, year in list(self.learned):
            if name not in OWN_LEARNERS:
                del self.learned[name, year]


@dataclass(frozen=True, eq=False)
class LearningJob:
    """One of `OWN_LEARNERS` on the triangles `known` at a year. A worker needs nothing else."""

    model: Model
    known: Sequence[Triangle]
    needed: Needed = field(default_factory=dict)

    @cached_property
    def key(self) -> tuple[str, Measure, str]:
        """Everything that decides the result."""
        return self.model.name, self.model.loss_definition, data_hash(self.known)

    def run(self) -> Learned:
        # As in a worker: more threads would sum in another order, and a search magnifies that.
        with threadpool_limits(1):
            return self.run_with(OWN_LEARNERS[self.model.name]())

    def run_with(self, learner: OwnLearner) -> Learned:
        own = learner.learn(self.known, self.model.loss_definition, self.needed)
        return Learned.of(own, self.known)


@runtime_checkable
class LearningRunner(Protocol):
    """A `Runner` that also takes learning jobs. It runs them side by side, and each only once."""

    def learn(self, jobs: Sequence[LearningJob], label: str) -> list[Learned]: ...


def learn_together(
    study: Study, wanted: Sequence[ModelYear], run: Runner, memory: Memory | None = None
) -> dict[ModelYear, Learned]:
    """Each model's priors from the cells known by the end of its year.

    The runner gets each round of all of them at once. So while one worker compiles a model, the
    others fit or compile other models, and do not wait. What `memory` holds is not learned again,
    and a model's later years start from its earlier ones.
    """
    memory = memory or Memory()
    own = _learning_jobs(study, wanted, run, memory)
    own = {pair: job for pair, job in own.items() if pair not in memory.learned}
    for (name, year), job in own.items():
        if OWN_LEARNERS[name].yearly:
            learner = memory.learners.setdefault(name, OWN_LEARNERS[name]())
            memory.learned[name, year] = job.run_with(learner)
    new = [pair for pair in wanted if pair not in memory.learned]
    label = f"Learning as of {' and '.join(map(str, sorted({year for _, year in new})))}"
    jobs = {pair: own[pair] for pair in new if pair in own}
    if isinstance(run, LearningRunner):
        memory.learned.update(zip(jobs, run.learn(list(jobs.values()), label), strict=True))
    else:
        memory.learned.update((pair, job.run()) for pair, job in jobs.items())
    for starts in pooling_order([pair for pair in new if pair not in own], memory.learned):
        pooled = {
            pair: Rounds(study, *pair, start and memory.learned[start])
            for pair, start in starts.items()
        }
        _run_rounds(pooled.values(), run, label)
        memory.learned.update((pair, rounds.learned) for pair, rounds in pooled.items())
    return {pair: memory.learned[pair] for pair in wanted}


def pooling_order(
    wanted: Collection[ModelYear], learned: Collection[ModelYear]
) -> Iterator[dict[ModelYear, ModelYear | None]]:
    """The priors to learn side by side, turn by turn, each with the earlier ones it starts from."""
    done, left = set(learned), sorted(wanted)
    while left:
        earliest = dict(reversed(left))
        yield {
            (name, year): max((one for one in done if (name, 0) < one < (name, year)), default=None)
            for name, year in sorted(earliest.items())
        }
        done |= earliest.items()
        left = [pair for pair in left if pair not in done]


def _learning_jobs(
    study: Study, wanted: Sequence[ModelYear], run: Runner, memory: Memory
) -> dict[ModelYear, LearningJob]:
    """The jobs of the models' own learners. The priors that they build on are learned now."""
    pairs = [pair for pair in wanted if pair[0] in OWN_LEARNERS and pair not in memory.learned]
    known = {as_of: known_by(study.triangles, as_of) for as_of in {year for _, year in pairs}}
    needs = {(name, year): OWN_LEARNERS[name]().needs(known[year], year) for name, year in pairs}
    for (name, as_of), own in needs.items():
        assert all(year <= as_of for _, year in own), f"{name} needs priors later than {as_of}"
    every = list(dict.fromkeys(need for own in needs.values() for need in own))
    found = learn_together(study, every, run, memory) if every else {}
    return {
        (name, year): LearningJob(study.model(name), known[year], {n: found[n].lines for n in own})
        for (name, year), own in needs.items()
    }


def _run_rounds(pooled: Collection["Rounds"], run: Runner, label: str) -> None:
    number = 0
    while asked := {rounds: jobs for rounds in pooled if (jobs := rounds.next_jobs())}:
        number += 1
        every = [job for jobs in asked.values() for job in jobs]
        results = iter(run(every, f"{label}, round {number}"))
        for rounds, jobs in asked.items():
            rounds.pool([(job, next(results)) for job in jobs])


def round_samples(study: Study, name: str, as_of: int, warm: bool = False) -> list[list[Case]]:
    """The cases that each round fits, to learn a model's `pooled` parameters as of a year.

    A `warm` start, from an earlier year's priors, needs only its last round.
    """
    costly, cases = study.model(name).costly, learnable_cases(study, as_of)
    if costly:
        # Where the data runs on past its last origin, whole squares cost six times as much.
        cases = learnable_cases(study, int(cases[0].triangle.origins[-1]))
    share = max(ROUND_LINES / len({case.line for case in cases}), 1)
    rounds = COSTLY_ROUNDS if costly else ROUNDS if as_of == study.last_year else ROUNDS[:-1]
    return [
        sample_cases(cases, per_line and math.ceil(per_line * share), study.config.seed)
        for per_line in (rounds[-1:] if warm else rounds)
    ]


class Rounds:
    """The learning of one model's `pooled` parameters as of one year, a round at a time."""

    def __init__(self, study: Study, name: str, as_of: int, start: Learned | None = None) -> None:
        model = study.model(name)
        assert isinstance(model, InformedModel)
        # The user's overrides win over informed priors, so they would hide what each round learned.
        self._model = model.with_options(priors=None)
        self._vague = self._model.with_options(priors=model.starting_priors)
        # Earlier priors of other lags would not line up.
        warm = start is not None and _alike(self._vague, start, learnable_cases(study, as_of)[0])
        self._samples = round_samples(study, name, as_of, warm)
        self._study, self._name, self._as_of = study, name, self._samples[0][0].valuation
        self._lines: dict[str, ModelPrior] = start.lines if start and warm else {}
        self._statuses: Counter[str] = Counter()

    @property
    def learned(self) -> Learned:
        """The between-company distribution, as the rounds so far have found it."""
        return Learned(self._lines, dict(self._statuses))

    def next_jobs(self) -> list[Job]:
        """The next round's fits, under the priors so far. There are none after the last round."""
        cases = [ScoredCase(case) for case in self._samples.pop(0)] if self._samples else []
        if not self._lines:
            return [self._study.job(self._vague, case) for case in cases]
        owner = self._model.priors_owner
        so_far = PriorSet(
            as_of=self._as_of,
            data_hash="",
            loss_definition=self._model.loss_definition,
            lines={line: {owner: prior} for line, prior in self._lines.items()},
        )
        return [self._study.job(self._model, case, so_far) for case in cases]

    def pool(self, fits: Sequence[tuple[Job, FitResult]]) -> None:
        """Take a round's results."""
        self._statuses.update(fit.status for _, fit in fits)
        fitted = [(job, fit) for job, fit in fits if fit.moments]
        if len(fitted) < 2:
            raise InputError(f"{self._name} cannot learn priors from this data: {fits[0][1].error}")
        self._lines = _pool(self._vague, fitted)


def _alike(model: InformedModel, learned: Learned, case: Case) -> bool:
    wanted, values = model.prior_values(case.triangle), learned.lines[ALL_LINES].values
    return all(np.shape(values[p.loc]) == np.shape(wanted[p.loc]) for p in model.pooled)


def rounded(values: PriorValues) -> PriorValues:
    """Digits beyond these are noise, and differ between linear algebra libraries."""
    shorten = np.vectorize(lambda number: float(f"{number:.{DIGITS}g}"), otypes=[float])
    return {key: shorten(value).tolist() for key, value in values.items()}


def learnable_cases(study: Study, as_of: int) -> list[Case]:
    """Accident-year triangles with the commonest number of lags, so that parameters line up."""
    annual = [case for case in study.panel(as_of).cases if case.triangle.is_annual]
    lags = Counter(case.triangle.shape[1] for case in annual).most_common(1)
    alike = [case for case in annual if case.triangle.shape[1] == lags[0][0]]
    if len(alike) < LEAST_COMPANIES:
        raise InputError(
            f"Learning priors needs at least {LEAST_COMPANIES} accident-year triangles of one size "
            f"with positive losses and premium; as of {as_of} there are {len(alike)}. Add a "
            "smaller book to the industry's priors with --update latest, or use them as they are: "
            "`lossbench reserve FILE`."
        )
    return alike


def _pool(vague: InformedModel, fitted: Sequence[tuple[Job, FitResult]]) -> dict[str, ModelPrior]:
    example = fitted[0][0].case.triangle
    sizes = np.array([job.case.triangle.log_size for job, _ in fitted])
    centre = float(np.nanmean(sizes)) if np.isfinite(sizes).any() else 0.0
    sizes = np.nan_to_num(sizes, nan=centre)
    labels = np.array([job.case.line for job, _ in fitted])
    priors = [_normal_prior(job.model, job.case.triangle) for job, _ in fitted]
    moments = [fit.moments for _, fit in fitted if fit.moments]

    evidence = {}
    for line in sorted(set(labels.tolist())):
        rows = np.flatnonzero(labels == line)
        evidence[line] = CompanyFits(
            size=sizes[rows] - centre,
            prior_mean=np.array([priors[row][0] for row in rows]),
            prior_covariance=priors[rows[0]][1],
            mean=np.array([moments[row].mean for row in rows]),
            covariance=np.array([moments[row].covariance for row in rows]),
        )
    values = vague.prior_values(example)
    blocks = [(np.size(values[p.loc]), p.multivariate) for p in vague.pooled]
    correlated = linalg.block_diag(
        *(np.ones((n, n)) if joint else np.eye(n) for n, joint in blocks)
    )
    mean, covariance = _normal_prior(vague, example)

    learned = {}
    for line, population in pool(evidence, correlated > 0, mean, np.diag(covariance)).items():
        own = sizes if line == ALL_LINES else sizes[labels == line]
        located, slopes = _by_key(vague, values, population)
        effect = SizeEffect(centre=centre, lowest=own.min(), highest=own.max(), slopes=slopes)
        learned[line] = ModelPrior(values=located, size=effect, companies=len(own))
    return learned


def _normal_prior(model: Any, triangle: Triangle) -> tuple[Array, Array]:
    """The mean and covariance of the pooled parameters, joined."""
    values = model.prior_values(triangle)
    means, blocks = [], []
    for parameter in model.pooled:
        loc, scale = np.atleast_1d(values[parameter.loc]), np.asarray(values[parameter.scale])
        means.append(loc)
        blocks.append(scale if parameter.multivariate else np.eye(len(loc)) * scale**2)
    return np.concatenate(means), linalg.block_diag(*blocks)


def _by_key(
    model: InformedModel, shapes: PriorValues, population: Population
) -> tuple[PriorValues, PriorValues]:
    """The population as the model's prior values, and the slopes of their locations."""
    pooled_keys = {key for p in model.pooled for key in (p.loc, p.scale)}
    values = {key: v for key, v in model.starting_priors.items() if key not in pooled_keys}
    slopes: PriorValues = {}
    start = 0
    for parameter in model.pooled:
        shape = np.shape(shapes[parameter.loc])
        span = slice(start, start := start + int(np.prod(shape)))
        block = population.covariance[span, span]
        scale = block if parameter.multivariate else np.sqrt(np.diag(block)).reshape(shape)
        values[parameter.loc] = population.intercept[span].reshape(shape).tolist()
        values[parameter.scale] = scale.tolist()
        slopes[parameter.loc] = population.slope[span].reshape(shape).tolist()
    return rounded(values), rounded(slopes)

"""The priors of `credibility` and the market factor: the effects that would have forecast best in
past years. They are learned together, so that neither takes credit for the other's part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special
from threadpoolctl import threadpool_limits

from lossbench.calibration import market
from lossbench.calibration.past_forecasts import Outcomes, PastForecasts, Position
from lossbench.models.forecast.credibility.features import (
    LOCATION,
    OFFSET,
    SPREAD,
    mean_over_median,
    shape,
)
from lossbench.models.forecast.credibility.model import Credibility
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.prior_set import PriorValues
from lossbench.schemas.triangle import Array, Measure, Triangle
from lossbench.scoring.cases import year_range

YEARS_AHEAD = 3
LEAST_ORIGINS = 4
PAST_VALUATIONS = 15
# Young outcomes are booked figures, which are smoother than the losses turn out.
WIDENING = 1.27
# Ridge penalties, against a loss that sums over forecasts.
LOCATION_PENALTY, MARKET_PENALTY, SPREAD_PENALTY, LINE_PENALTY = 0.3, 0.5, 0.1, 1.0
# The keys of the effects for books that have booked losses, and for those that have none.
PREFIXES = {"": True, "unbooked_": False}
_LEVELS = (np.arange(10) + 0.5) / 10


@dataclass(frozen=True)
class ForecastPriors:
    """By line. There are no `markets` if no past forecast had an outcome."""

    credibility: dict[str, PriorValues]
    markets: dict[str, MarketFactor] | None = None


@dataclass(frozen=True, eq=False)
class Start:
    """The effects toward which one year ahead's are shrunk. `lines` has each line's addition to
    the log spread, and `firmness` multiplies the penalties."""

    location: Array
    market: Array
    spread: Array
    lines: Mapping[str, float]
    tails: Array
    firmness: float = 1.0

    @classmethod
    def default(cls, lines: Sequence[str]) -> "Start":
        spread, tails = (np.array(Credibility.default_priors[key]) for key in ("spread", "tails"))
        nothing = np.zeros(len(LOCATION) - 1), np.zeros(len(market.EFFECTS))
        spread = np.pad(spread, (0, len(SPREAD) - len(spread)))
        return cls(*nothing, spread, dict.fromkeys(lines, 0.0), tails)


@dataclass
class ForecastLearner:
    """Learns from one book as of any year, and reads each past year end only once."""

    _positions: dict[tuple[int, Measure], Position | None] = field(default_factory=dict)

    def learn(self, triangles: Sequence[Triangle], measure: Measure) -> ForecastPriors:
        """From the book already cut at the as-of year. Lines share all but level and spread."""
        book = [triangle for triangle in triangles if triangle.is_annual]
        positions = self.positions(book, measure)
        if not positions:
            return ForecastPriors({ALL_LINES: {}})
        *earlier, now = positions
        values: dict[str, PriorValues] = {
            line: {
                "market_loss_ratio": float(np.exp(level) - OFFSET),
                "market_year": float(max(now.last_origins)),
                "robust_reading": 1.0,
                "locates_mean": 1.0,
            }
            for line, level in now.market_levels().items()
        }
        signals, outcomes = market.Signals.of(positions), Outcomes(book, measure)
        # The market is learned with booked figures if there are any, and then taken as given.
        markets: list[market.MarketYear] = []
        for prefix, booked in PREFIXES.items():
            years = []
            for ahead in range(1, YEARS_AHEAD + 1):
                if (past := outcomes.forecasts(earlier, ahead, booked)) is None:
                    break
                given = markets[ahead - 1] if ahead <= len(markets) else None
                start = Start.default(list(values))
                effects, learned = learn_year(past, signals, given, start, ahead)
                years.append(effects)
                markets += [] if given else [learned]
            for line in values if years else ():
                values[line] |= {prefix + k: [y[line][k] for y in years] for k in years[0][line]}
        return ForecastPriors(
            values, market.market_factors(signals, now, markets) if markets else None
        )

    def positions(self, book: Sequence[Triangle], measure: Measure) -> list[Position]:
        """The book at each year end, oldest first, up to the year of the last origin."""
        held = [triangle.with_losses(measure) for triangle in book if triangle.has(measure)]
        if not held:
            return []
        last = max(int(triangle.origins[-1]) for triangle in held)
        first = max(year_range(book)[0] + LEAST_ORIGINS - 1, last - PAST_VALUATIONS)
        years = range(min(first, last), last + 1)
        for year in years:
            if (year, measure) not in self._positions:
                self._positions[year, measure] = Position.at(book, year, measure)
        return [found for year in years if (found := self._positions[year, measure])]


def learn_year(
    past: PastForecasts,
    signals: market.Signals,
    given: market.MarketYear | None,
    start: Start,
    ahead: int,
) -> tuple[dict[str, dict[str, list[float]]], market.MarketYear]:
    """One year ahead's effects by line, and the market's unless it is given.

    The location has no constant, so a book with nothing unusual is forecast at its own level.
    """
    moves, own, lines = signals.design(past), len(LOCATION) - 1, start.lines
    location = np.column_stack([past.location[:, 1:], moves * (given is None)])
    error = past.error - (moves @ given.effects if given else 0)
    spread = np.column_stack([past.spread, *(past.line == line for line in lines)])
    centre = np.concatenate(
        [start.location, start.market, start.spread, list(lines.values()), np.log(start.tails)]
    )
    penalty = start.firmness * np.repeat(
        [LOCATION_PENALTY, MARKET_PENALTY, SPREAD_PENALTY, LINE_PENALTY, SPREAD_PENALTY],
        [own, len(market.EFFECTS), len(SPREAD), len(lines), 2],
    )
    # The effects locate the mean, which lies above the median by an amount that the spread sets.
    _, on_spread, tails = _least_crps(location, spread, error, past.weight, centre, penalty)
    terms = np.column_stack([spread * on_spread, np.full(len(error), np.log(WIDENING))])
    error = error + mean_over_median(terms, tails)
    on_location, _, _ = _least_crps(location, spread, error, past.weight, centre, penalty)
    if given is None:
        residual, scale = error - location @ on_location, np.exp(spread @ on_spread)
        sd, blind_sd = (
            market.shared_sd(past, unexplained, scale, ahead)
            for unexplained in (residual, residual + moves @ on_location[own:])
        )
        given = market.MarketYear(on_location[own:], sd, blind_sd)
    shared, by_line = np.split(on_spread, [len(SPREAD)])
    effects = {
        line: {
            "location": [0.0, *on_location[:own].tolist()],
            "spread": [float(shared[0] + extra + np.log(WIDENING)), *shared[1:].tolist()],
            "tails": tails.tolist(),
        }
        for line, extra in zip(lines, by_line, strict=True)
    }
    return effects, given


def _least_crps(
    location: Array, spread: Array, error: Array, weight: Array, centre: Array, penalty: Array
) -> tuple[Array, Array, Array]:
    """The effects on location and on spread, and the tails, with the least penalised quantile
    loss. That loss is the CRPS on the model's scale."""
    weight = weight * 2 / len(_LEVELS) / weight.mean()
    z, ends = special.ndtri(_LEVELS), [location.shape[1], -2]

    def loss(theta: Array) -> tuple[float, Array]:
        on_location, on_spread, log_tails = np.split(theta, ends)
        scale, tails = np.exp(spread @ on_spread), np.exp(log_tails)
        bent = shape(z, tails)
        miss = (error - location @ on_location)[:, None] - scale[:, None] * bent
        # The absolute value, rounded at its corner for the optimiser.
        size = np.sqrt(miss**2 + 1e-4)
        slope = -weight[:, None] * (_LEVELS - 0.5 + miss / size / 2)
        bend = tails[:, None] * (z * np.exp(np.outer(tails * [-1, 1], z)) - bent) / tails.sum()
        gradient = [
            slope.sum(axis=1) @ location,
            (slope @ bent * scale) @ spread,
            bend @ (scale @ slope),
        ]
        value = weight @ ((_LEVELS - 0.5) * miss + size / 2).sum(axis=1)
        away = theta - centre
        return float(value + penalty @ away**2), np.concatenate(gradient) + 2 * penalty * away

    bounds = optimize.Bounds(centre - 2, centre + 2)
    # More threads would sum in another order, and a search magnifies that.
    with threadpool_limits(1):
        best = optimize.minimize(loss, centre, jac=True, method="L-BFGS-B", bounds=bounds).x
    on_location, on_spread, log_tails = np.split(best, ends)
    return on_location, on_spread, np.exp(log_tails)

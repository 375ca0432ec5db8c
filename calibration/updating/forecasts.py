"""Update the priors of `credibility`, which lead the default forecast, and the market factor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from lossbench.calibration import market
from lossbench.calibration.credibility import (
    PREFIXES,
    WIDENING,
    YEARS_AHEAD,
    ForecastLearner,
    Start,
    learn_year,
)
from lossbench.calibration.past_forecasts import Outcomes, Position
from lossbench.calibration.updating.experience import ByLine, Experience
from lossbench.models.forecast.credibility.features import OFFSET
from lossbench.models.forecast.credibility.model import EFFECTS, Credibility, by_year
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.prior_set import PriorSet, PriorValues
from lossbench.schemas.triangle import Array, Measure
from lossbench.scoring.cases import insurer_of

# So many insurers show where the market stands, and so many in a line show its loss ratio.
MARKET_INSURERS, LINE_INSURERS = 20, 5
# Effects that an industry taught hold this much more firmly than the defaults do.
FIRMNESS = 10.0


@dataclass(frozen=True)
class UpdatedForecasts:
    """The values of each line that moved, and every line's market factor."""

    values: dict[str, PriorValues]
    markets: dict[str, MarketFactor]


def update_forecasts(parent: PriorSet, new: Experience) -> UpdatedForecasts | None:
    """None if no past forecast has a new outcome, as where there is no premium."""
    book, measure = [one.triangle for one in new.news], cast(Measure, parent.loss_definition)
    positions = ForecastLearner().positions(book, measure)
    if len(positions) < 2 or parent.markets is None:
        return None
    *earlier, now = positions
    seen = {(one.triangle.line, one.triangle.company): one.seen for one in new.news}
    outcomes, signals = Outcomes(book, measure, seen), market.Signals.of(positions)
    before = {line: _values(parent, line) for line in {*new.lines, ALL_LINES}}
    effects = {line: _effects(values) for line, values in before.items()}
    moves: ByLine = {line: {k: 0 * v for k, v in own.items()} for line, own in effects.items()}
    is_market = _shows_market(now, parent)
    # One firm's premium is no signal of the market's.
    years = [year if is_market else _no_move(year) for year in _market_years(parent.markets)]
    for prefix, booked in PREFIXES.items():
        for row, year in enumerate(years):
            if (past := outcomes.forecasts(earlier, row + 1, booked)) is None:
                break
            start = _start(effects, prefix, row, year)
            given = None if is_market and booked else year
            found, learned = learn_year(past, signals, given, start, row + 1)
            years[row] = year if given else _between(year, learned, new.credibility[ALL_LINES])
            for line, own in found.items():
                for key, value in own.items():
                    moves[line][prefix + key][row] = value - _started(start, line)[key]
    if not any(move.any() for move in moves[ALL_LINES].values()):
        return None
    moved = new.moved({line: effects[line] for line in new.lines}, moves)
    values = {
        line: before[line] | {k: v.tolist() for k, v in own.items()} for line, own in moved.items()
    }
    if not is_market:
        return UpdatedForecasts(values, parent.markets)
    for line, level in now.market_levels().items():
        if line in values and now.members()[line].sum() >= LINE_INSURERS:
            values[line]["market_loss_ratio"] = float(np.exp(level) - OFFSET)
            values[line]["market_year"] = float(max(now.last_origins))
    return UpdatedForecasts(values, parent.markets | market.market_factors(signals, now, years))


def _values(parent: PriorSet, line: str) -> PriorValues:
    found = parent.find(line, Credibility.name)
    return {**Credibility.default_priors, **(found.prior.values if found else {})}


def _effects(values: PriorValues) -> dict[str, Array]:
    """Each set of effects with a whole row for every year ahead."""
    return {
        prefix + key: by_year(np.array(values[prefix + key]), YEARS_AHEAD, count)
        for prefix in PREFIXES
        for key, count in EFFECTS.items()
    }


def _start(effects: ByLine, prefix: str, row: int, year: market.MarketYear) -> Start:
    """The parent's effects for all lines, on the scale on which they are fitted."""
    location, spread, tails = (effects[ALL_LINES][prefix + key][row] for key in EFFECTS)
    lines = {
        line: own[f"{prefix}spread"][row, 0] - spread[0] for line, own in sorted(effects.items())
    }
    spread = np.append(spread[0] - np.log(WIDENING), spread[1:])
    return Start(location[1:], year.effects, spread, lines, tails, FIRMNESS)


def _started(start: Start, line: str) -> dict[str, Array]:
    """One line's effects at that start, as a version would hold them."""
    constant = start.spread[0] + start.lines[line] + np.log(WIDENING)
    return {
        "location": np.append(0.0, start.location),
        "spread": np.append(constant, start.spread[1:]),
        "tails": start.tails,
    }


def _shows_market(now: Position, parent: PriorSet) -> bool:
    """Whether the data has insurers enough, and origins as new as the parent's."""
    known = parent.market(ALL_LINES)
    is_current = known is not None and max(now.last_origins) >= known.year
    return is_current and len(set(map(insurer_of, now.companies))) >= MARKET_INSURERS


def _market_years(markets: Mapping[str, MarketFactor]) -> list[market.MarketYear]:
    """The effects behind the newest market factors, each of which is its signals times those."""
    overall = markets[ALL_LINES]
    newest = [one for one in markets.values() if one.year == overall.year]
    signals = np.array([[one.premium_growth, one.latest_shift] for one in newest])
    on_growth, on_shift = np.linalg.lstsq(signals, [one.move for one in newest])[0]
    (by_size,) = np.linalg.lstsq(signals[:, :1], [one.move_by_size for one in newest])[0]
    years = zip(
        np.column_stack([on_growth, by_size, on_shift]), overall.sd, overall.blind_sd, strict=True
    )
    return [market.MarketYear(*year) for year in years]


def _no_move(year: market.MarketYear) -> market.MarketYear:
    return market.MarketYear(0 * year.effects, year.sd, year.blind_sd)


def _between(old: market.MarketYear, new: market.MarketYear, share: float) -> market.MarketYear:
    pairs = zip(vars(old).values(), vars(new).values(), strict=True)
    return market.MarketYear(*(before + share * (after - before) for before, after in pairs))

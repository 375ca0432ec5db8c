"""The new cells by line, and the share of each move that they earn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from lossbench.calibration.updating.books import Books
from lossbench.calibration.updating.news import YEARLY_DECAY, News, by_line, evidence_of
from lossbench.schemas.lineage import LineUpdate, Seen
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.triangle import Array
from lossbench.scoring.cases import insurer_of

ByLine = dict[str, dict[str, Array]]

# What any prior is worth, however old it is, or however unlike a new line.
LEAST_HELD = 0.3
# With this many insurers more than one, half of their evidence reaches the lines that they lack.
MARKET_INSURERS = 11


@dataclass(frozen=True, eq=False)
class Experience:
    """The `news` on one task, for a version as of `year` whose parent has `seen` what it has."""

    task: str
    news: Sequence[News]
    seen: Seen
    year: int

    @cached_property
    def lines(self) -> dict[str, LineUpdate]:
        """Each line that moves. One with no news makes only the move that the others share, and
        none if they are all one insurer's, whose habits cannot be told from the market's."""
        own = by_line(self.news)
        lines = {
            line: self._line(line, evidence_of(news, self.year), news) for line, news in own.items()
        }
        if others := self.insurers - 1:
            shared = evidence_of(self.news, self.year) * others / (others + MARKET_INSURERS)
            lacking = self.seen.evidence.get(self.task, {}).keys() - own.keys()
            lines |= {line: self._line(line, shared) for line in sorted(lacking)}
        return lines

    @property
    def insurers(self) -> int:
        return _insurers(self.news)

    @property
    def credibility(self) -> dict[str, float]:
        return {line: one.credibility for line, one in self.lines.items()}

    @property
    def evidence(self) -> dict[str, tuple[float, int]]:
        """What stands behind each line afterwards, as `Seen` holds it."""
        before, news = self.seen.evidence.get(self.task, {}), by_line(self.news)
        after = dict(before)
        for line, one in self.lines.items():
            # It is dated by the data, and so is worth more than in a later version's year.
            year = max(
                before.get(line, (0, 0))[1], *(n.last_year for n in news.get(line, self.news))
            )
            after[line] = (
                round((one.held + one.added) / YEARLY_DECAY ** (self.year - year), 4),
                year,
            )
        return after

    @cached_property
    def books(self) -> dict[str, list[Books]]:
        return {line: Books.by_measure(own, self.year) for line, own in by_line(self.news).items()}

    def taught(self) -> list[tuple[str, Books]]:
        """The books, by line, that are old enough to have had a past valuation."""
        return [(line, one) for line, own in self.books.items() for one in own if len(one.examples)]

    @property
    def columns(self) -> list[str]:
        """The lines of a fit. The last stands for those with no news."""
        return [*(line for line in by_line(self.news) if line != ALL_LINES), ALL_LINES]

    def column(self, line: str) -> int:
        return self.columns.index(line) if line in self.columns else len(self.columns) - 1

    def moved(self, priors: ByLine, moves: Mapping[str, Mapping[str, Array]]) -> ByLine:
        """The priors after each line has made its share of these moves."""
        share = self.credibility
        return {
            line: own | {k: own[k] + share[line] * move for k, move in moves.get(line, {}).items()}
            for line, own in priors.items()
        }

    def _line(self, line: str, added: float, news: Sequence[News] = ()) -> LineUpdate:
        held, year = self.seen.evidence.get(self.task, {}).get(line, (0.0, self.year))
        held *= YEARLY_DECAY ** (self.year - year)
        return LineUpdate(
            task=self.task,
            line=line,
            triangles=len(news),
            insurers=_insurers(news),
            cells=sum(int(one.cells.sum()) for one in news),
            held=round(held, 8),
            added=round(added, 8),
            credibility=round(added / (added + held + LEAST_HELD), 4),
        )


def _insurers(news: Sequence[News]) -> int:
    return len({insurer_of(one.triangle.company) for one in news})

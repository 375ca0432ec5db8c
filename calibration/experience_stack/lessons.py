"""The books that `experience_stack` learns from, each beside what became known later.

Real books show when an own record misleads. Few of them are steady, short-tailed or finer than
annual, so simulated ones show when it can be trusted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lossbench.calibration.paid_incurred.training_data import Examples
from lossbench.ingest.simulation.claims import simulate_book
from lossbench.ingest.simulation.families import TRAINING_SHAPES, random_family
from lossbench.models.development.paid_incurred.triangles import TriangleBatch
from lossbench.schemas.lines import ALL_LINES
from lossbench.schemas.triangle import Array, Measure, Triangle

# The weight of a book seen as a poorer file would show it, or under another line's priors.
POORER_WEIGHT = 0.5
WRONG_LINE_EVERY = 48
# A book with yearly losses over this many thousands is also seen as a published table shows one:
# paid and incurred losses alone, in so many years.
LARGE_LEVEL, PUBLISHED_YEARS = 10_000, (5, 7)
# The weight of an ultimate beside that of payments. It is partly the insurer's own estimate, but it
# is all that a published table is used for.
ULTIMATE_WEIGHT, PUBLISHED_WEIGHT = 0.6, 4.0
# An ultimate says little until this many years have passed.
LEAST_YEARS_SINCE = 2
TRAINING_SEED = 1


@dataclass(frozen=True, eq=False)
class Lesson:
    """Books as `known`, to be developed on `measure` under the priors of `line`.

    Attributes:
        later: The developed losses as (book, origin, lag), as they were known later.
        ultimates: The latest view of each origin's ultimate; NaN if there is none.
        weight: Of each book.
        ultimate_weight: Multiplies that where the outcome is the ultimate.
        years: The year in which each real book was so known. None for simulated ones.
    """

    known: TriangleBatch
    measure: Measure
    line: str
    later: Array
    ultimates: Array
    weight: Array
    ultimate_weight: float
    years: NDArray[np.int64] | None = None

    @classmethod
    def of(
        cls, books: Examples, line: str, weight: float, least_years: int = LEAST_YEARS_SINCE
    ) -> "Lesson":
        """Real books. After `least_years`, their latest incurred losses stand for ultimates."""
        incurred, known = books.later.incurred, books.known
        lags = (np.isfinite(incurred) * np.arange(incurred.shape[2])).max(axis=2)
        since = (lags + 1 - known.latest_lag).max(axis=1, where=known.present, initial=0)
        ultimates = np.take_along_axis(incurred, lags[..., None], axis=2)[..., 0]
        ultimates[since < least_years] = np.nan
        later, weights = getattr(books.later, books.measure), weight * books.count
        return cls(
            known, books.measure, line, later, ultimates, weights, ULTIMATE_WEIGHT, books.year
        )


def real_lessons(examples: Examples, line: str, lines: Sequence[str]) -> Iterator[Lesson]:
    """One line's past books, each kind of file on its own share of them."""

    def lesson(books: Examples, under: str, weight: float = POORER_WEIGHT) -> Lesson:
        return Lesson.of(books, under, weight)

    def share(books: Examples, turn: int, every: int) -> Examples:
        return books.take(slice(turn, None, every))

    yield lesson(share(examples, 0, 2), line, 1.0)
    yield from (lesson(poorer, line) for poorer in share(examples, 1, 2).poorer())
    for turn, wrong in enumerate(name for name in lines if name != line):
        yield lesson(share(examples, turn, WRONG_LINE_EVERY).without(["incurred"]), wrong)
    misnamed = lesson(_reported_as_incurred(share(examples, 5, 36).unpriced()), ALL_LINES)
    yield replace(misnamed, ultimate_weight=0.0)

    large = examples.take(examples.known.level > LARGE_LEVEL).unpriced()
    paid = large.without(["reported", "incurred"])
    yield lesson(share(paid, 0, 4).to_lag(PUBLISHED_YEARS[0]), ALL_LINES)
    yield lesson(share(paid, 1, 2), line, 1.0)
    tables = [(share(examples, 3, 18).unpriced(), ALL_LINES)]
    for turn, years in enumerate(PUBLISHED_YEARS * 2):
        tables.append((share(large, turn, 8).to_lag(years, years), (line, ALL_LINES)[turn // 2]))
    for books, under in tables:
        yield replace(
            lesson(books.without(["reported"]), under, 1.0), ultimate_weight=PUBLISHED_WEIGHT
        )


def _reported_as_incurred(books: Examples) -> Examples:
    """Many files head reported losses "incurred", and the industry's model then expects no IBNR."""
    known, later = (replace(one, incurred=one.reported) for one in (books.known, books.later))
    return replace(books, known=known, later=later, measure="incurred")


def simulated_lessons(count: int, lines: Sequence[str]) -> Iterator[Lesson]:
    """`count` books of each training shape, from random families, seen in several ways."""
    rng = np.random.default_rng(TRAINING_SEED)
    for turn, (months, origins) in enumerate(TRAINING_SHAPES):
        books = [simulate_book(random_family(months, origins, rng), rng) for _ in range(count)]
        reported = [book for book in books if book.has("reported")]
        booked = [book for book in books if np.isfinite(book.incurred[:, 0]).any()]
        views: list[tuple[list[Triangle], Measure, str, int]] = [
            (books[0::5] + books[1::5], "paid", ALL_LINES, origins),
            (books[2::5] + books[3::5], "paid", lines[turn % len(lines)], origins),
            (books[4::5], "paid", ALL_LINES, origins // 2),
            (reported[0::4], "reported", ALL_LINES, origins),
            (booked[::2], "incurred", ALL_LINES, origins),
            ([_misnamed(book) for book in reported[1::6]], "incurred", ALL_LINES, origins),
        ]
        yield from (_simulated(*view) for view in views if view[0])


def _misnamed(book: Triangle) -> Triangle:
    """The book with its reported losses as incurred, and still its ultimate in the last lag."""
    return replace(book, incurred=np.column_stack([book.reported[:, :-1], book.incurred[:, -1]]))


def _simulated(books: Sequence[Triangle], measure: Measure, line: str, lags: int) -> Lesson:
    later = TriangleBatch.joined([TriangleBatch.of(b.select(lags=b.shape[0])) for b in books])
    origins, steps = np.ogrid[: books[0].shape[0], : later.lags]
    known = later.only((origins + steps < origins.size) & (steps < lags))
    ultimates = np.array([book.incurred[:, -1] for book in books])
    return Lesson(
        known, measure, line, getattr(later, measure), ultimates, np.ones(len(books)), 1.0
    )

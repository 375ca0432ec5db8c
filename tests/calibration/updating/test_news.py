from dataclasses import replace

import numpy as np
import pytest

from lossbench import Triangle
from lossbench.calibration.updating.books import Books
from lossbench.calibration.updating.news import evidence_of, news_for, seen_by, with_seen
from lossbench.calibration.updating.yearly import as_years
from lossbench.schemas.lineage import Seen


def new_years(seen, triangle):
    return [
        sorted(set(one.triangle.calendar_years[one.cells])) for one in news_for(seen, [triangle])
    ]


def test_next_years_triangle_adds_only_its_new_diagonal(recent):
    seen = with_seen(Seen(), [recent(1, year=2025)])
    assert new_years(seen, recent(1, year=2025)) == new_years(seen, recent(1, year=2024)) == []
    assert new_years(seen, recent(1)) == [[2026]]
    assert new_years(seen, recent(2)) == [list(range(2017, 2027))]


def test_a_triangle_is_known_when_restated_and_under_another_name_and_unit(recent):
    seen, later = with_seen(Seen(), [recent(1, year=2025)]), recent(1)
    restated = replace(later, paid=later.paid + 7)
    renamed = replace(later, line="OO", company="x", paid=later.paid * 1000, units=1)
    assert new_years(seen, restated) == new_years(seen, renamed) == [[2026]]


def test_last_years_file_beside_this_years_counts_no_cell_twice(recent):
    files = [replace(recent(1, year=year), company=str(year)) for year in (2026, 2025)]
    this_year, copy = news_for(Seen(), [*files, replace(files[0], company="copy")])[::-1][:2]
    assert (this_year.triangle.company, this_year.seen) == ("2026", 2025)
    assert (copy.triangle.company, copy.seen) == ("2025", 0)


def test_a_version_that_lists_no_triangles_has_seen_everything_to_its_year(parent, recent):
    seen = seen_by(parent.model_copy(update={"seen": None}))
    assert new_years(seen, recent(1, year=2018)) == [[2017, 2018]]
    assert seen.evidence["development"]["WC"][0] > 10


def test_evidence_grows_more_slowly_within_one_insurer_and_has_a_ceiling(recent):
    def worth(count, name):
        book = [recent(seed, company=name.format(seed)) for seed in range(count)]
        return evidence_of(news_for(Seen(), book), 2026)

    one = worth(1, "{}")
    assert one == pytest.approx(1 - 0.75**9, abs=1e-4)
    assert one < worth(6, "Acme: {}") < 2 * one < worth(6, "{}") < worth(200, "{}") < 12


def test_a_past_valuation_counts_for_the_share_of_its_error_that_is_new(recent):
    def counts(seen):
        examples = Books(news_for(seen, [recent(1)]), "paid", 2026).examples
        return dict(zip(examples.year.tolist(), examples.count, strict=True))

    assert set(counts(Seen()).values()) == {1.0}
    again = counts(with_seen(Seen(), [recent(1, year=2025)]))
    assert again[2025] == 1 and again[2024] == pytest.approx(0.24 / 0.64)
    assert 2019 not in again


def test_quarters_are_summed_to_the_last_december():
    # Each quarter's accidents pay 1 a quarter. The last diagonal is at 31 March 2026.
    paid = [list(range(1, count + 1)) for count in range(9, 0, -1)]
    years = as_years(Triangle.of(paid=paid, premium=[5] * 9, first_origin="2024Q1"))
    assert years.is_annual and years.origins == ("2024", "2025")
    np.testing.assert_array_equal(years.paid, [[10, 26], [10, np.nan]])
    assert years.premium.tolist() == [20, 20]


def test_years_valued_in_june_are_taken_back_to_december():
    june = Triangle.of(paid=[[20, 70, 90], [20, 70], [20]], first_origin=2024)
    years = as_years(replace(june, first_age_years=0.5))
    assert years.is_annual and np.isfinite(years.paid).sum() == 3
    assert 20 < years.paid[0, 0] < 70 < years.paid[0, 1] < 90


def test_a_book_that_has_not_reached_a_year_end_has_nothing_to_teach():
    assert as_years(Triangle.of(paid=[[1, 2], [1]], first_origin="2026Q1")) is None

from dataclasses import replace

import numpy as np
import pytest

from lossbench import InputError, Triangle


def test_a_cut_keeps_no_trace_of_later_years(simulate_company):
    square = simulate_company(1)
    cut = square.cut(1990)
    assert (cut.origins, cut.shape) == (("1988", "1989", "1990"), (3, 3))
    assert cut.latest("paid").tolist() == [square.paid[0, 2], square.paid[1, 1], square.paid[2, 0]]
    assert square.cut(1987) is None


def test_quarters_and_mid_year_ages_fall_in_their_calendar_years():
    quarters = Triangle.of(paid=np.ones((3, 3)), first_origin="2020Q3")
    assert quarters.origins == ("2020Q3", "2020Q4", "2021Q1")
    assert quarters.calendar_years[:, :2].tolist() == [[2020, 2020], [2020, 2021], [2021, 2021]]
    june = replace(Triangle.of(paid=[[1, 2]], first_origin=2020), first_age_years=0.5)
    assert june.calendar_years.tolist() == [[2020, 2021]]
    assert not june.is_annual


def test_zero_and_unknown_differ():
    assert Triangle.of(paid=[[1, 0]]) != Triangle.of(paid=[[1, None]])
    assert Triangle.of(paid=[[1, 0]]) == Triangle.of(paid=[[1.0, -0.0]])


def test_it_cannot_be_changed_through_its_arrays():
    source = np.ones((2, 2))
    triangle = Triangle.of(paid=source)
    source[0, 0] = 5
    assert triangle.paid[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        triangle.paid[0, 0] = 5


def test_origins_with_premium_alone_are_upcoming():
    triangle = Triangle.of(paid=[[1, 2], [1], []], premium=[5, 6, 7], first_origin=2020)
    assert triangle.with_losses("paid").origins == ("2020", "2021")
    assert (triangle.upcoming().origins, triangle.upcoming().premium.tolist()) == (("2022",), [7])
    assert triangle.with_losses("paid").upcoming() is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"paid": [1, 2], "premium": [1]}, "one premium for each"),
        ({"paid": [np.inf]}, "infinite"),
        ({"paid": [1], "units": 0}, "units must be positive"),
        ({"paid": [1], "first_origin": "last year"}, "not an accident period"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Triangle.of(**arguments)

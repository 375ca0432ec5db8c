"""Rate changes and trend, against policies counted one by one and books whose answer is known."""

from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from lossbench import CapeCod, ForecastStack, InputError, OnLevel, Triangle, load_fit, save_fit

CHANGES = {"2021-04-01": 0.08, "2022-10-01": -0.05, "2023-01-01": 0.12}


def earned_rate(start, end):
    """The mean rate of yearly policies, one written each day, over the days that they earn."""
    written = np.arange(date(2019, 1, 1).toordinal(), end.toordinal())
    rate = np.ones(len(written))
    for when, change in CHANGES.items():
        rate[written >= date.fromisoformat(when).toordinal()] *= 1 + change
    days = np.minimum(written + 365, end.toordinal()) - np.maximum(written, start.toordinal())
    return np.average(rate, weights=np.maximum(days, 0))


def test_dated_changes_are_earned_as_daily_policies_earn_them():
    on_level, years = OnLevel(rate_changes=CHANGES), range(2020, 2026)
    counted = [earned_rate(date(year, 1, 1), date(year + 1, 1, 1)) for year in years]
    assert on_level.rate_level([str(year) for year in years]) == pytest.approx(counted, abs=1e-3)
    quarter = earned_rate(date(2023, 4, 1), date(2023, 7, 1))
    assert on_level.rate_level(["2023Q2"]) == pytest.approx([quarter], abs=1e-3)


def drifting_book():
    """Costs rise 5% a year, and rates 20% in 2021. At the level of 2024 it runs at 70%."""
    years = np.arange(2017, 2025)
    ratios = 0.7 * 1.05 ** (years - 2024.0) * np.where(years < 2021, 1.2, 1)
    losses = 5000 * ratios
    return Triangle.of(
        paid=losses, incurred=losses, premium=[5000] * 8, first_origin=2017, units=1000
    )


@pytest.mark.parametrize("model", [CapeCod, ForecastStack])
def test_a_book_that_moves_only_by_rate_and_trend_is_forecast_at_its_coming_level(model, tmp_path):
    book = drifting_book()
    on_level = {"rate_changes": {2021: 0.2, 2026: 0.1}, "trend": 0.05}
    options = {"priors": {"ssm": 0.0, "ar1": 0.0}} if model is ForecastStack else {}
    fit = model(on_level=on_level, seed=1, loss_definition="paid", **options).fit(book)
    assert fit.history_on_level.loss_ratio == pytest.approx(np.full(8, 0.7))
    assert fit.history.loss_ratio == pytest.approx(book.paid[:, 0] / 5000)
    target = book.upcoming([5000, 5000])
    drawn = fit.predict(target_triangle=target).loss_ratios
    assert np.median(drawn, axis=0) == pytest.approx([0.7 * 1.05, 0.7 * 1.05**2 / 1.1], rel=0.015)

    save_fit(fit, tmp_path / "fit.npz")
    again = load_fit(tmp_path / "fit.npz").predict(target_triangle=target)
    assert np.array_equal(again.loss_ratios, drawn)


def test_a_fit_used_on_a_later_history_keeps_its_own_level():
    book, on_level = drifting_book(), OnLevel(rate_changes={"2021": 0.2}, trend=0.05)
    fit = CapeCod(on_level=on_level, loss_definition="paid").fit(book.select(slice(4)))
    drawn = fit.predict(book, include_process_noise=False)
    assert (drawn.origins, drawn.loss_ratios[0, 0]) == (("2025",), pytest.approx(0.7 * 1.05))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"trend": 4}, "Write 5% as 0.05"),
        ({"rate_changes": {"2024": 5}}, "the change at 2024 is 5"),
        ({"rate_changes": {"2024": -1}}, "between -1 and 1"),
        ({"rate_changes": {"July": 0.05}}, "neither an origin"),
        ({"rate_changes": {"2024-13-01": 0.05}}, "neither an origin"),
    ],
)
def test_a_wrong_figure_or_date_is_refused(given, message):
    with pytest.raises(ValidationError, match=message):
        OnLevel(**given)


def test_a_change_under_a_quarter_is_refused_for_years():
    with pytest.raises(InputError, match="under its date"):
        CapeCod(on_level={"rate_changes": {"2023Q3": 0.1}}).fit(drifting_book())

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from lossbench import load_fit, save_fit
from lossbench.models.development.paid_incurred import PaidIncurred
from lossbench.models.development.paid_incurred.grain import Grain, industry_rate
from lossbench.models.development.paid_incurred.priors import METHODS, OUTPUTS, as_arrays, as_values
from lossbench.models.development.paid_incurred.traits import TRAIT_NAMES
from lossbench.schemas.triangle import MEASURES, Triangle

DEFAULTS = as_arrays({})
MODEL = PaidIncurred(seed=1, draws=1000)
LEGACY = MODEL.with_options(legacy=("fixed_credibility", "gamma_shocks"))


def book(origins=10, lags=10, noise=0.1, size=10_000.0, first_origin=1990):
    """Pays 35% of what is left each year; reserves are right on average, 70% of them case."""
    rng = np.random.default_rng(0)
    premium = size * 1.03 ** np.arange(origins)
    steps = 0.7 * premium[:, None] * 0.35 * 0.65 ** np.arange(lags)
    paid = np.cumsum(steps * rng.lognormal(0, noise, steps.shape), axis=1)
    left = steps * 0.65 / 0.35 * rng.lognormal(0, noise, steps.shape)
    known = np.add.outer(np.arange(origins), np.arange(lags)) < origins
    grids = [np.where(known, paid + share * left, np.nan) for share in (0, 0.7, 1)]
    measures = dict(zip(MEASURES, grids, strict=True))
    return Triangle.of(**measures, premium=premium, first_origin=first_origin, units=1000)


def changed(triangle, cells, value, measures=MEASURES):
    grids = {name: triangle.losses(name).copy() for name in measures}
    for grid in grids.values():
        grid[cells] = np.where(np.isnan(grid[cells]), np.nan, value)
    return replace(triangle, **grids)


def reserve(triangle, model=MODEL):
    return model.fit(triangle).predict().reserves.sum(axis=1)


def documented_log_density(triangle, drift, noise):
    total = stats.norm.logpdf(drift, 0, 0.1).sum() + stats.norm.logpdf(noise, -1.5, 0.7).sum()
    case = triangle.reported - triangle.paid
    open_reserve = case + (triangle.incurred - triangle.reported) / 2
    level = triangle.latest("incurred").mean()
    for k, measure in enumerate(MEASURES):
        for i in range(10):
            for j in range(max(5 - i, 1), 10 - i):
                held = open_reserve[i, j - 1]
                unpaid = triangle.premium[i] * DEFAULTS["paid_per_premium"][j - 1 :].sum()
                base = held + 0.03 * unpaid + 0.002 * level + 1
                moved = triangle.losses(measure)[i, j] - triangle.losses(measure)[i, j - 1]
                surprise = (moved - DEFAULTS[f"{measure}_per_open"][j - 1] * held) / base
                scale = np.hypot(np.exp(noise[k]), 0.02) * (base / 1000) ** -0.25
                total += 0.5 ** (9 - i - j) * stats.t.logpdf(surprise, 4, drift[k], scale)
    return total


def test_the_log_density_is_the_documented_one_up_to_a_constant():
    triangle = book()
    logp = MODEL.fit(triangle).pymc_model().compile_logp(mode="FAST_COMPILE")
    rng = np.random.default_rng(0)
    points = [{"drift": rng.normal(0, 0.1, 3), "noise": rng.normal(-2, 1, 3)} for _ in range(4)]
    gaps = [logp(point) - documented_log_density(triangle, **point) for point in points]
    assert np.ptp(gaps) < 1e-6


def test_the_learners_mode_is_that_of_the_posterior_which_the_model_samples():
    triangle = book()
    mode, variance = MODEL.projection(triangle).analysis.movements.posterior_mode(DEFAULTS)
    best = optimize.minimize(
        lambda x: -documented_log_density(triangle, x[:3], x[3:]), mode.ravel(), tol=1e-2
    )
    assert mode.ravel() == pytest.approx(best.x, abs=0.01)
    draws = MODEL.fit(triangle).parameters
    sampled = np.stack([draws["drift"], draws["noise"]])
    assert (np.abs(sampled.mean(axis=1) - mode[:, 0]) < 0.5 * sampled.std(axis=1)).all()
    assert sampled.std(axis=1) == pytest.approx(np.sqrt(variance[:, 0]), rel=0.35)


def test_the_grid_draws_have_the_moments_of_the_documented_posterior():
    triangle = book()
    draws = MODEL.fit(triangle).parameters
    centre = {name: values.mean(axis=0) for name, values in draws.items()}
    axes = [centre[name][0] + draws[name][:, 0].std() * np.linspace(-4, 4, 13) for name in centre]
    points = np.stack(np.meshgrid(*axes)).reshape(2, -1)
    logs = [
        documented_log_density(
            triangle, np.r_[d, centre["drift"][1:]], np.r_[n, centre["noise"][1:]]
        )
        for d, n in points.T
    ]
    for name, values in zip(centre, points, strict=True):
        mean = np.average(values, weights=np.exp(logs - np.max(logs)))
        sd = np.sqrt(np.average((values - mean) ** 2, weights=np.exp(logs - np.max(logs))))
        assert draws[name][:, 0].mean() == pytest.approx(mean, abs=0.1 * sd)
        assert draws[name][:, 0].std() == pytest.approx(sd, rel=0.08)


def test_industry_methods_match_a_calculation_by_hand():
    small = Triangle.of(
        paid=[[30, 50], [40]], reported=[[70, 80], [90]], premium=[100, 200], units=1000
    )
    estimates = dict(
        zip(METHODS, MODEL.projection(small).analysis.methods.payments[:, 0], strict=True)
    )
    assert estimates["industry_additive"][:, :2] == pytest.approx(np.array([[0, 11], [34, 22]]))
    by_case = [[0, 30 * 0.6], [50 * 0.7, 50 * 0.9 * 0.6]]
    assert estimates["industry_case"][:, :2] == pytest.approx(np.array(by_case))
    assert np.isnan(estimates["booked"][:, 1:]).all()


def test_under_fixed_credibility_a_large_company_earns_more_than_a_small_one():
    industry = DEFAULTS["paid_growth"][0]
    small, large = (
        LEGACY.projection(book(noise=0, size=size)).analysis.methods.own["paid_growth"].value[0, 0]
        for size in (20, 1e6)
    )
    assert large == pytest.approx(0.65, abs=0.03)
    assert large + 0.02 < small < industry


@pytest.mark.parametrize(("origins", "lags"), [(10, 10), (5, 5), (14, 14), (16, 6)])
def test_the_reserve_of_a_regular_book_is_found(origins, lags):
    triangle = book(origins, lags)
    steps = 0.7 * triangle.premium[:, None] * 0.35 * 0.65 ** np.arange(lags)
    assert np.median(reserve(triangle)) == pytest.approx(
        steps[triangle.future("paid")].sum(), rel=0.08
    )


def test_case_and_booked_reserves_move_the_answer():
    triangle = book()
    usual = reserve(triangle).mean()
    for measure in ("reported", "incurred"):
        raised = changed(triangle, (9, 0), 2 * triangle.losses(measure)[9, 0], [measure])
        assert reserve(raised).mean() > 1.02 * usual


def test_a_volatile_company_gets_a_wider_prediction():
    steady, volatile = (reserve(book(noise=noise)) for noise in (0.02, 0.5))
    assert stats.variation(volatile) > 1.3 * stats.variation(steady)


def test_origins_share_a_gamma_shock():
    assert np.corrcoef(LEGACY.fit(book()).predict().reserves[:, -3:].T).min() > 0.2


@pytest.mark.parametrize("model", [MODEL, LEGACY], ids=["default", "legacy"])
def test_moments_are_steady_between_seeds(model):
    totals = [reserve(book(size=300), model.with_options(seed=seed)) for seed in range(4)]
    assert stats.variation(np.mean(totals, axis=1)) < 0.01
    assert stats.variation(np.std(totals, axis=1)) < 0.06
    assert stats.kurtosis(totals[0]) > 1


def test_spread_scales_the_width_and_keeps_the_median():
    usual, wide = (reserve(book(), MODEL.with_options(spread=spread)) for spread in (1, 2))
    assert stats.iqr(wide) / stats.iqr(usual) == pytest.approx(2, rel=0.08)
    assert np.median(wide) == pytest.approx(np.median(usual), rel=0.01)


def test_the_state_of_the_cycle_fades_as_it_grows_stale():
    model = MODEL.with_options(priors={"cycle_bias": -0.2, "cycle_year": 1999.0})
    neutral = np.median(reserve(book(), MODEL))
    for first_origin, bias in ((1990, -0.2), (1993, -0.2 * 0.8**3)):
        ratio = np.median(reserve(book(first_origin=first_origin), model)) / neutral
        assert ratio == pytest.approx(np.exp(bias), abs=0.01)


def test_dollars_and_thousands_give_the_same_draws():
    thousands = book()
    amounts = {name: getattr(thousands, name) * 1000 for name in (*MEASURES, "premium")}
    dollars = replace(thousands, **amounts, units=1.0)
    assert reserve(dollars) / 1000 == pytest.approx(reserve(thousands), rel=1e-6)


@pytest.mark.parametrize(
    ("missing", "methods"), [((), 7), (("reported",), 4), (("incurred",), 6), (MEASURES[1:], 3)]
)
def test_missing_reserves_are_named_and_their_methods_left_out(missing, methods):
    triangle = changed(book(), ..., np.nan, missing)
    fit = MODEL.fit(triangle)
    assert [note.split()[3] for note in fit.estimate.notes] == list(missing)
    used = MODEL.details(triangle, fit.parameters)["methods"]
    assert len(used) == methods
    assert sum(method["weight"] for method in used.values()) == pytest.approx(1)
    assert np.median(reserve(triangle)) == pytest.approx(np.median(reserve(book())), rel=0.1)


def test_gaps_extra_lags_and_odd_units_are_noted():
    for triangle, words in (
        (changed(book(), (8, 1), np.nan, ["incurred"]), "Origin 1998 has no latest incurred"),
        (changed(book(), slice(2, None), np.nan, ["reported"]), "Most origins have no latest"),
        (book(12, 12), "extrapolates"),
        (book(size=0.01), "Check the units"),
        (replace(book(size=1e5), units=1.0), "give --units 1000"),
        (replace(book(), premium=book().premium / 1000), "may be in different units"),
        (replace(book(), premium=np.full(10, np.nan)), "There is no premium"),
        (replace(book(), paid=book().paid / np.linspace(9, 1, 10)), "much more slowly"),
    ):
        (note,) = MODEL.fit(triangle).estimate.notes
        assert words in note


def test_a_tiny_book_keeps_its_own_scale():
    tiny, small = (reserve(book(size=size)) / size for size in (1e-4, 1.0))
    assert np.quantile(tiny, [0.1, 0.9]) == pytest.approx(np.quantile(small, [0.1, 0.9]), rel=0.05)


ODD = {
    "all zero": changed(book(), ..., 0.0),
    "nothing paid": changed(book(), ..., 0.0, ["paid"]),
    "negative reserves": changed(book(), ..., 10.0, MEASURES[1:]),
    "negative paid": changed(book(), 7, -50.0),
    "no early diagonals": changed(book(), np.add.outer(range(10), range(10)) < 6, np.nan),
    "one diagonal": changed(book(), np.add.outer(range(10), range(10)) < 9, np.nan),
    "hole": changed(book(), (2, 3), np.nan),
    "stale origin": changed(book(), (3, slice(4, None)), np.nan),
    "premium jump": replace(book(), premium=np.r_[np.full(9, 1e4), 1e7]),
    "no premium": replace(book(), premium=np.full(10, np.nan)),
    "a zero premium": replace(book(), premium=np.r_[book().premium[:8], 0, -5]),
    "premium in thousands": replace(book(), premium=book().premium / 1000),
    "two origins": book(2, 2),
    "run-off": book().select(slice(4)),
}


# Where the oddity changes what is owed: the least and most, as shares of the sound book's reserve.
ODD_SHARES = {
    "all zero": (0, 0.01),
    "nothing paid": (0.5, 1.2),
    # Reported and incurred losses are far below paid, so the company holds nothing open.
    "negative reserves": (0, 0.1),
    # The origin whose payments are lost holds a fifth of the reserve.
    "negative paid": (0.7, 1.2),
    # The last premium is 766 times too large, and its losses are as they were.
    "premium jump": (0.8, 1.5),
    # With one step seen, the answer rests on the default payout pattern.
    "two origins": (0.7, 1.4),
}


def expected_reserve(triangle):
    """What the process behind `book` has left to pay, from each origin's latest lag to the last."""
    origins, lags = triangle.shape
    paid_lags = lags - triangle.future("paid").sum(axis=1)
    return 0.7 * book().premium[:origins] @ (0.65**paid_lags - 0.65**lags)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("model", [MODEL, LEGACY], ids=["default", "legacy"])
def test_odd_data_gives_a_converged_and_bounded_answer(name, model):
    fit = model.fit(ODD[name])
    totals = fit.predict().reserves.sum(axis=1)
    assert fit.diagnostics.converged
    assert totals.std() > 0
    least, most = ODD_SHARES.get(name, (0.8, 1.2))
    if (name, model) == ("nothing paid", MODEL):
        # Ten years without a payment outweigh a prior that yields, despite the open reserves.
        least, most = 0.3, 0.6
    assert least < totals.mean() / expected_reserve(ODD[name]) < most


@pytest.mark.parametrize("square", [book(20, 10).select(slice(10)), book(3, 1)])
def test_a_complete_square_has_no_reserve(square):
    assert not reserve(square).any()


def test_reserves_from_after_the_latest_payment_are_not_read():
    triangle = book()
    later = replace(triangle, incurred=np.nan_to_num(triangle.incurred, nan=1e9))
    assert np.array_equal(reserve(later), reserve(triangle))


def at_grain(period, step, first_age, years=6, noise=0.03):
    """A book that pays 35% a year of what is left from each accident on, and its true reserve."""
    rng, hazard = np.random.default_rng(0), -np.log(0.65)
    origins = round(years / period)
    ages = np.arange(first_age, years - period + first_age + 1e-9, step)
    earned = np.minimum(ages, period)
    unpaid = (np.exp(-hazard * (ages - earned)) - np.exp(-hazard * ages)) / hazard / period
    ultimate = np.full((origins, 1), 7000.0 * period)
    steps = ultimate * np.diff(earned / period - unpaid, prepend=0)
    paid = np.cumsum(steps * rng.lognormal(0, noise, steps.shape), axis=1)
    known = period * np.arange(origins)[:, None] + ages <= ages[-1] + 1e-9
    grids = [np.where(known, paid + share * ultimate * unpaid, np.nan) for share in (0, 0.7, 1)]
    triangle = Triangle.of(
        **dict(zip(MEASURES, grids, strict=True)),
        premium=ultimate[:, 0] / 0.7,
        first_origin="2015" if period == 1 else "2015Q1",
        units=1000,
    )
    return replace(triangle, lag_years=step, first_age_years=first_age), steps[~known].sum()


@pytest.mark.parametrize("model", [MODEL, LEGACY], ids=["default", "legacy"])
@pytest.mark.parametrize(
    "grain", [(0.25, 0.25, 0.25), (1, 0.25, 0.25), (1, 1, 0.5), (1, 1, 0.75)], ids=str
)
def test_the_reserve_is_found_at_any_grain(grain, model):
    triangle, truth = at_grain(*grain)
    assert np.median(reserve(triangle, model)) == pytest.approx(truth, rel=0.1)


def test_exposure_compares_origins_in_any_unit_and_is_saved(tmp_path):
    unpriced = replace(changed(book(), ..., np.nan, MEASURES[1:]), premium=np.full(10, np.nan))
    cars, fleets = (replace(unpriced, exposure=book().premium * unit) for unit in (1, 0.001))
    doubled = replace(cars, exposure=cars.exposure * np.r_[np.ones(9), 2])
    assert reserve(cars) == pytest.approx(reserve(fleets), rel=1e-6)
    assert reserve(doubled).mean() > 1.05 * reserve(cars).mean()
    assert doubled != cars
    save_fit(MODEL.fit(doubled), tmp_path / "fit.npz")
    assert load_fit(tmp_path / "fit.npz").predict().reserves.sum(axis=1) == pytest.approx(
        reserve(doubled)
    )


def test_a_years_quarterly_rates_make_up_the_yearly_ones():
    def by_year(name):
        return industry_rate(name, DEFAULTS, Grain(1, 0.25, 1), 37).reshape(9, 4)

    assert (1 + by_year("paid_growth")).prod(axis=1) == pytest.approx(1 + DEFAULTS["paid_growth"])
    assert by_year("case_left").prod(axis=1) == pytest.approx(DEFAULTS["case_left"])
    assert by_year("paid_per_premium").sum(axis=1) == pytest.approx(DEFAULTS["paid_per_premium"])
    assert (1 - by_year("payout")).prod(axis=1) == pytest.approx(1 - DEFAULTS["payout"])


@pytest.mark.parametrize("measure", ["reported", "incurred"])
def test_other_losses_are_developed_without_paid_ones(measure):
    others = [name for name in MEASURES if name != measure]
    triangle = changed(book(noise=0.03), ..., np.nan, others)
    model = MODEL.with_options(loss_definition=measure)
    ultimate = model.fit(triangle).predict().mean_ultimates.sum()
    assert ultimate == pytest.approx(0.7 * triangle.premium.sum(), rel=0.02)


@pytest.mark.parametrize(("key", "trait"), [("effects", "size"), ("more_effects", "scatter")])
def test_effects_are_overridden_under_the_keys_and_in_the_shapes_that_are_stored(key, trait):
    stored = {"effects": TRAIT_NAMES[:17], "more_effects": TRAIT_NAMES[17:]}[key]
    effects = [[float(name == trait) for name in stored]] * len(OUTPUTS)
    priors = MODEL.with_options(priors={key: effects}).projection(book()).priors
    assert (priors["effects"][:, TRAIT_NAMES.index(trait)] == 1).all()
    assert as_values(priors) == PaidIncurred.default_priors | {key: effects}


def test_a_regular_book_leans_less_on_the_priors_than_an_erratic_one():
    def prior_share(triangle):
        return MODEL.details(triangle, MODEL.fit(triangle).parameters)["prior_share"]

    assert prior_share(book(noise=0.02)) + 0.1 < prior_share(book(noise=0.8, size=300))


def test_an_eras_bias_fades_and_widens_the_interval():
    era = {"bias_loc": [-0.2] * 3, "cycle_year": 1999.0, "era_decay": 0.85, "era_sd": 0.2}
    then, now = (
        reserve(book(first_origin=year), MODEL.with_options(priors=era)) for year in (1990, 2030)
    )
    neutral = reserve(book(), MODEL)
    assert np.median(then) / np.median(neutral) == pytest.approx(np.exp(-0.2), abs=0.01)
    assert np.median(now) == pytest.approx(np.median(neutral), rel=0.01)
    assert stats.iqr(now) > 1.3 * stats.iqr(neutral)


def test_shocks_keep_the_blends_total_and_let_origins_err_apart():
    fit = MODEL.fit(book())
    blend = MODEL.projection(fit.triangle).payments(fit.parameters).blend.mean()
    reserves, levels = fit.predict().reserves, np.array([0.05, 0.5, 0.95])
    expected = blend.quantiles(stats.norm.ppf(levels))
    assert np.quantile(reserves.sum(axis=1), levels) == pytest.approx(expected, rel=0.02)
    assert 0.1 < stats.spearmanr(reserves[:, -1], reserves[:, -2]).statistic < 0.8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"held_correlation": 1.5}}, "from -1 to 1"),
        ({"priors": {"payout": [0.3]}}, "payout must be 9 numbers"),
        ({"priors": {"credibility": -1.0}}, "must not be negative"),
        ({"priors": {"rate_scale": -0.1}}, "must be positive"),
        ({"priors": {"shocks": [0.0]}}, "shocks must be 14 numbers"),
        ({"spread": 0}, "greater than 0"),
    ],
)
def test_wrong_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        PaidIncurred(**options)


def test_one_analysis_serves_until_the_triangle_or_the_priors_change():
    triangle = book()
    first = MODEL.projection(triangle).analysis
    assert MODEL.with_options(seed=5).projection(triangle).analysis is first
    assert MODEL.with_options(priors={"rate_scale": 1}).projection(triangle).analysis is not first
    assert MODEL.with_options(legacy=LEGACY.legacy).projection(triangle).analysis is not first
    assert MODEL.projection(book(noise=0.2)).analysis is not first

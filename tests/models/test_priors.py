import pytest

from lossbench import SSM, InputError, Mack, PriorSet, Triangle, get_model
from lossbench.schemas import prior_store
from lossbench.schemas.prior_set import ModelPrior, SizeEffect
from lossbench.schemas.prior_store import PriorStore


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(prior_store, "SHIPPED", tmp_path / "nothing shipped")
    size = SizeEffect(centre=9, lowest=7, highest=10, slopes={"target_log_lr_loc": 0.1})
    own = ModelPrior(values={"target_log_lr_loc": -0.3}, size=size, settings={"recency_decay": 0.9})
    weights = ModelPrior(
        values={
            "ssm": 0.75,
            "cape_cod": 0.25,
            "credibility": 0,
            "ar1": 0,
            "gas": 0,
            "dynamic_glm": 0,
        }
    )
    general = {"ssm": ModelPrior(values={"target_log_lr_loc": -0.6}), "chain_ladder": ModelPrior()}
    lines = {"WC": {"ssm": own, "forecast_stack": weights}, "ALL": general}
    PriorStore().save(PriorSet(as_of=1997, data_hash="x", lines=lines))
    return PriorStore()


def resolved(triangle, **options):
    return SSM(informed_priors_version="1997", **options).resolved(triangle)


def test_overrides_beat_informed_priors_which_beat_defaults(store):
    huge = Triangle.of(paid=[1], premium=[1e12])
    informed = resolved(huge, line_of_business="WC")
    assert informed.prior_values(huge)["target_log_lr_loc"] == pytest.approx(-0.2)
    assert informed.prior_values(huge)["reversion_logit_loc"] == 1.5
    assert (informed.recency_decay, informed.prior_source) == (0.9, "1997.1 WC")
    own = resolved(huge, line_of_business="WC", priors={"target_log_lr_loc": 0}, recency_decay=1)
    assert (own.prior_values(huge)["target_log_lr_loc"], own.recency_decay) == (0, 1)


def test_a_line_without_data_gets_the_all_lines_prior_under_that_name(store, paid_triangle):
    assert resolved(paid_triangle, line_of_business="SL").prior_source == "1997.1 all-lines prior"


def test_unknown_versions_and_lines_list_those_that_exist(store, paid_triangle):
    with pytest.raises(InputError, match=r"'2022'\. The versions are: 1997"):
        SSM(line_of_business="WC", informed_priors_version="2022").resolved(paid_triangle)
    with pytest.raises(InputError, match="CA, MC"):
        resolved(paid_triangle, line_of_business="Motor")


def test_an_annual_development_prior_is_not_applied_to_quarters(store):
    quarterly = Triangle.of(paid=[[1, 2], [1]], first_origin="2020Q1")
    with pytest.raises(InputError, match="another grain"):
        get_model("chain_ladder").with_prior_set(store.load(1997), quarterly)


def test_a_stack_draws_from_its_informed_members_by_weight(store, paid_triangle):
    stack = get_model(
        "forecast_stack", line_of_business="WC", informed_priors_version="1997", seed=1
    )
    fit = stack.fit(Mack().fit(paid_triangle).predict())
    assert fit.model.member("ssm").prior_source == "1997.1 WC"
    means = fit.predict(include_process_noise=False).loss_ratios
    assert (means == fit.parameters["cape_cod:mean"]).mean() == 0.25


def test_a_stack_says_which_members_cannot_take_the_data(paid_triangle):
    fit = get_model("development_stack", seed=1).fit(Triangle.of(paid=paid_triangle.paid))
    assert fit.model.details(fit.triangle, fit.parameters)["weights"].get("csr") is None
    assert any(note.startswith("csr is left out") for note in fit.estimate.notes)


def test_a_member_given_its_own_line_predicts_under_the_priors_it_was_fitted_with(paid_triangle):
    alone = get_model("paid_incurred", line_of_business="WC", seed=1)
    stack = get_model(
        "development_stack",
        priors={"paid_incurred": 1.0, "chain_ladder": 0.0, "csr": 0.0},
        members={"paid_incurred": {"line_of_business": "WC"}},
        seed=1,
    )
    own, mixed = (m.fit(paid_triangle).predict().reserves.sum(axis=1) for m in (alone, stack))
    assert (mixed.mean(), mixed.std()) == pytest.approx((own.mean(), own.std()), rel=0.02)

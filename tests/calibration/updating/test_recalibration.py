from dataclasses import replace

import numpy as np
import pytest

from lossbench import InputError, StudyConfig, Triangle, load_priors, reserve
from lossbench.calibration.recalibration import can_stand_alone, register
from lossbench.calibration.updating.recalibration import check_update, recalibrate_update
from lossbench.schemas.prior_store import PriorStore

CONFIG = StudyConfig(draws=200)
NO_PREMIUM = np.full(14, np.nan)


def update(book, parent, incumbent=None):
    return recalibrate_update(
        check_update(book, CONFIG, parent), parent, incumbent=incumbent or parent
    )


@pytest.fixture(scope="module")
def book(recent):
    return [recent(seed, premium=NO_PREMIUM, company=f"{seed // 2}: {seed}") for seed in range(4)]


@pytest.fixture(scope="module")
def first(book, parent):
    return update(book, parent)


def test_an_update_is_tested_against_its_parent_by_insurer(first):
    (check,) = first.decision.checks
    assert (check.against, check.comparison.cases, check.comparison.clusters) == ("parent", 4, 2)
    assert first.priors.trial.as_of == 2023 and first.decision.promote
    assert first.priors.update.lines[0].reserve_move != 0


def test_the_held_out_years_do_not_reach_the_trial(book, parent, first):
    changed = [replace(t, paid=t.paid * np.where(t.calendar_years > 2023, 1.3, 1)) for t in book]
    other = update(changed, parent)
    assert other.priors.trial == first.priors.trial and other.priors.lines != first.priors.lines


def test_a_repeat_registers_nothing_and_next_year_starts_from_the_stored_trial(first, book, recent):
    store = PriorStore()
    saved = register(first, store).priors
    assert register(first, store).priors.name == saved.name == "2026.1"
    again = register(update(book, saved), store)
    assert again.is_unchanged and not again.decision.promote
    assert [path.name for path in store.folder.glob("2*")] == ["2026.1.json"]

    later = [
        recent(n, year=2027, premium=NO_PREMIUM, company=t.company) for n, t in enumerate(book)
    ]
    second = update(later, saved).priors
    assert (second.trial.as_of, second.trial.update.parent_digest) == (2024, saved.trial.digest)
    assert (second.update.parent, second.root.name) == ("2026.1", "2016.0.2")


def test_an_update_cures_the_warning_of_old_priors_in_its_own_line_alone(book, parent, recent):
    priors = update(book[:1], parent).priors

    def notes(line):
        (exhibit,) = reserve(recent(9, line, 2027), prior_set=priors, draws=100).exhibits
        return " ".join(exhibit.basis.notes)

    assert "priors are old" not in notes("WC")
    assert "nothing for this line's reserves after 2016" in notes("OO")


def test_an_update_that_did_worse_on_the_held_out_years_is_not_promoted(parent, recent):
    """Three insurers pay fast until the valuation, and then half as much again on every origin."""
    book = [recent(seed, premium=NO_PREMIUM) for seed in range(3)]
    later = [np.where(one.calendar_years > 2023, 1.5, 1) for one in book]
    book = [
        replace(t, paid=t.paid * f, reported=t.reported * f, incurred=t.incurred * f)
        for t, f in zip(book, later, strict=True)
    ]
    decision = update(book, parent).decision
    assert not decision.promote and "of the CRPS of the parent" in decision.why


def test_an_update_with_nothing_to_test_on_is_made_and_not_promoted(parent):
    found = update([Triangle.of(paid=[[50, 80], [60]], first_origin=2025, line="WC")], parent)
    assert found.priors.update.lines[0].cells == 3 and not found.decision.promote
    assert "no held-out test" in found.backtest.notes[0]


@pytest.mark.parametrize(
    ("first_origin", "config", "version", "advice"),
    [
        (1, CONFIG, "2016", "--first-origin"),
        (2020, StudyConfig(models=("ssm",)), "2016", "Leave out --model"),
        (2020, CONFIG, "2016.0", "Update another"),
    ],
)
def test_what_cannot_be_updated_is_refused(first_origin, config, version, advice):
    triangle = Triangle.of(paid=[[50, 80, 90], [60, 95], [70]], first_origin=first_origin)
    with pytest.raises(InputError, match=advice):
        check_update([triangle], config, load_priors(version))


def test_a_version_of_release_0_2_0_keeps_its_model(book):
    priors = update(book, load_priors("2016.0.1")).priors
    assert priors.recommended["development"] == "paid_incurred"
    assert "experience_stack" not in priors.models


@pytest.mark.parametrize(("insurers", "enough"), [(3, False), (6, False), (30, True)])
def test_only_an_industry_can_stand_alone_beside_the_shipped_priors(recent, insurers, enough):
    book = [recent(seed) for seed in range(insurers)]
    assert can_stand_alone(book, CONFIG, PriorStore()) == enough


def test_a_lone_paid_diagonal_gives_way_to_reported_losses(book, parent):
    lone = replace(book[0], paid=np.where(book[0].calendar_years == 2026, book[0].paid, np.nan))
    found = update([lone], parent)
    assert found.backtest.config.loss_definition == "reported" and found.decision.checks
    assert found.priors.update.lines[0].cells == 55

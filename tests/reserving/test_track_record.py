import re
from dataclasses import replace

import numpy as np
import pytest

from lossbench import StudyConfig, load_priors, reserve
from lossbench.calibration.backtesting import backtest
from lossbench.reserving.track_record import Fitted, quote_record, records_only
from lossbench.schemas.prior_set import ConditionRecord, PriorSet, PriorSource
from lossbench.scoring.views import as_seen

ALL_COLUMNS = ("paid", "reported", "incurred", "premium")


def record(ratio, line="ALL", size=None, columns=ALL_COLUMNS, shape="full", tail=True):
    figures = dict.fromkeys(["median_ratio", "amount_ratio", "share_won", "coverage_90"], 0.9)
    return ConditionRecord(
        model="paid_incurred",
        line=line,
        size=size,
        columns=columns,
        shape=shape,
        tail=tail,
        valuations=(1997, 2001),
        cases=40,
        failed=0,
        crps_ratio=ratio,
        **figures,
        above_99_5=0,
    )


VERSION = PriorSet(
    as_of=2007,
    data_hash="",
    lines={"WC": {}, "PP": {}},
    condition_records=[
        record(0.1),
        record(0.2, "WC"),
        record(0.3, "WC", "large"),
        record(0.4, tail=False),
        record(0.5, columns=("paid",)),
        record(0.6, shape="short"),
        record(0.7, shape="irregular"),
        record(0.8, columns=("paid", "incurred", "premium")).model_copy(update={"cases": 5}),
    ],
)


@pytest.mark.parametrize(
    ("change", "view", "ratio"),
    [
        ({}, lambda t: t, 0.3),
        ({}, lambda t: replace(t, units=1.0), 0.2),
        ({"priors": PriorSource("2007.0", "PP")}, lambda t: t, 0.1),
        ({"tail": "none"}, lambda t: t, 0.4),
        ({}, lambda t: as_seen(t, ALL_COLUMNS[1:], None), 0.5),
        ({}, lambda t: t.cut(1992), 0.6),
        ({}, lambda t: t.select(slice(7)), 0.7),
        ({}, lambda t: replace(t, premium=t.premium * np.arange(10)), 0.7),
        ({}, lambda t: as_seen(t, ["reported"], None), None),
        ({}, lambda t: t.cut(1989), None),
        ({}, lambda t: replace(t, first_age_years=0.5), None),
        ({"tail": "bondy"}, lambda t: t, None),
        ({"changed": True}, lambda t: t, None),
        ({"priors": PriorSource()}, lambda t: t, None),
        ({"model": "csr"}, lambda t: t, None),
        ({"loss_definition": "reported"}, lambda t: t, None),
    ],
)
def test_a_fit_is_quoted_the_narrowest_record_that_fits_or_none(paid_triangle, change, view, ratio):
    fit = Fitted(
        "development",
        "paid_incurred",
        PriorSource("2007.0", "WC"),
        view(paid_triangle),
        "paid",
        "auto",
    )
    quote = quote_record(VERSION, replace(fit, **change))
    if ratio is None:
        assert quote.record is None and quote.sentence.startswith("No backtest")
    else:
        assert quote.record.crps_ratio == ratio and "1997 to 2001" in quote.sentence


def test_a_released_versions_record_is_only_for_full_fits_with_no_tail(paid_triangle):
    old = records_only(load_priors("2016.0"))
    fit = Fitted(
        "development", "development_stack", PriorSource("2016.0", "WC"), paid_triangle, "paid"
    )
    assert quote_record(old, fit).record in old.track_record
    assert "valued 2006" in quote_record(old, fit).sentence
    poorer = [as_seen(paid_triangle, ["incurred"], None), paid_triangle.cut(1992)]
    for other in (replace(fit, tail="auto"), *(replace(fit, triangle=t) for t in poorer)):
        assert quote_record(old, other).record is None


def test_a_model_with_a_tail_is_never_set_against_a_baseline_with_none(paid_triangle):
    source = PriorSource("2007.0", "PP")
    fit = Fitted("development", "paid_incurred", source, paid_triangle, "paid", "auto")
    said = quote_record(VERSION, fit).sentence
    assert "with no tail on either, paid_incurred had 0.40 times" in said and "0.10" not in said
    short = quote_record(VERSION, replace(fit, triangle=paid_triangle.cut(1992))).sentence
    assert "times the error" not in short and "intervals held 90%" in short


@pytest.mark.parametrize(
    ("first_origin", "priors", "tested"),
    [
        (2021, None, None),
        (2012, "2007.0", None),
        (2012, "default", None),
        (1998, "2016.0.1", "1997"),
    ],
)
def test_the_suggested_backtest_has_the_reports_model_and_priors(
    simulate_company, first_origin, priors, tested
):
    book = simulate_company(1, first_origin=first_origin).cut(first_origin + 9)
    basis = reserve(book, priors=priors, tail=1.05, draws=100).exhibits[0].basis
    flags = dict(re.findall(r"--(\w+) ([\w.]+)", basis.record_sentence))
    config = StudyConfig(
        models=[flags["model"]],
        priors=[flags["priors"]],
        valuations=[flags["valuation"]] if "valuation" in flags else [],
        draws=100,
    )
    (score,) = backtest([book], config).scores.filter(model=basis.model).iter_rows(named=True)
    assert score["status"] == "ok"
    assert score["prior_source"].startswith(tested or basis.priors)
    assert ("under earlier priors" in basis.record_sentence) == (tested is not None)

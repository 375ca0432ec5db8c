"""The section on common reserving rules, backtested on Schedule P beside the
default and `booked`. `benchmarks.results` runs it."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from benchmarks import result_page
from benchmarks.trials import RESERVER, Trials
from lossbench.scoring.comparison import against_baseline, summarise
from lossbench.scoring.tables import CASE

DRAWS = 200
REPORTED = {"basis": "reported"}
# With its default loss ratio, Bornhuetter-Ferguson would be Cape Cod again.
MATURE = {"loss_ratio": "mature"}
RULES: dict[str, tuple[str, dict[str, Any]]] = {
    "Paid, volume-weighted, all years": ("link_ratios", {}),
    "Paid, volume-weighted, last 5": ("link_ratios", {"periods": 5}),
    "Paid, volume-weighted, last 3": ("link_ratios", {"periods": 3}),
    "Paid, simple average": ("link_ratios", {"average": "simple"}),
    "Paid, simple, last 5 ex high and low": (
        "link_ratios",
        {"average": "simple", "periods": 5, "drop_high": 1, "drop_low": 1},
    ),
    "Paid, median": ("link_ratios", {"average": "median"}),
    "Paid, regression": ("link_ratios", {"average": "regression"}),
    "Paid Bornhuetter-Ferguson": ("bornhuetter_ferguson", MATURE),
    "Paid Benktander": ("benktander", MATURE),
    "Paid Cape Cod": ("cape_cod_reserve", {}),
    "Paid Cape Cod, decay 0.75": ("cape_cod_reserve", {"decay": 0.75}),
    "Reported, volume-weighted, all years": ("link_ratios", REPORTED),
    "Reported, volume-weighted, last 5": ("link_ratios", {"periods": 5, **REPORTED}),
    "Reported Bornhuetter-Ferguson": ("bornhuetter_ferguson", REPORTED | MATURE),
    "Reported Benktander": ("benktander", REPORTED | MATURE),
    "Reported Cape Cod": ("cape_cod_reserve", REPORTED),
}
OTHERS = {"booked": "`booked`", RESERVER: f"`{RESERVER}`, the default"}


@result_page.section("ranking", "cases")
def rules(trials: Trials) -> Iterator[str]:
    years, table = trials.spaced_years, scores(trials)
    header = (
        "Rank",
        "Rule",
        "Failed",
        "Error",
        "90% interval",
        *map(str, years),
        "Median",
        "Dollars",
        "CRPS",
        "90% cover",
    )
    yield result_page.table(header, rows(table, years))
    yield f"{table.select(CASE).n_unique():,} cases, {DRAWS} draws each.{_failures(table)}"


def _failures(table: pl.DataFrame) -> str:
    """A paragraph for each cause, without the advice that follows it in the error."""
    errors = table.filter(status="failed")["error"].str.replace(r"rule_\d+", "the rule")
    causes = errors.str.replace(r"\. .*", ".").value_counts().sort("error")
    return "".join(f"\n\n{count} failed on {cause}" for cause, count in causes.rows())


def scores(trials: Trials) -> pl.DataFrame:
    """Every rule's scores against hindsight, labelled by `rule`.

    Paid losses stop short of hindsight, so the rules on them get the learned tail, as the default
    does. Reported losses at the last lag hold the case reserves already, and get none.
    """
    tables = []
    for on_paid in (True, False):
        labels = {
            f"rule_{index}": label
            for index, (label, (_, options)) in enumerate(RULES.items())
            if ("basis" not in options) == on_paid
        }
        others = OTHERS if on_paid else {}
        found = trials.reserves(
            models=(*(f"{name}={RULES[label][0]}" for name, label in labels.items()), *others),
            options={name: RULES[label][1] for name, label in labels.items()},
            years=trials.spaced_years,
            target="hindsight",
            tail="auto" if on_paid else "none",
            draws=DRAWS,
        ).scores
        tables.append(found.with_columns(rule=pl.col("model").replace_strict(labels | others)))
    return pl.concat(tables)


def rows(table: pl.DataFrame, years: list[int]) -> Iterator[list[str]]:
    """Best first. Each figure is a ratio to the first rule's, on the cases that the two share."""
    table = table.with_columns(miss=(pl.col("mean") - pl.col("actual")).abs())
    first = table.filter(rule=next(iter(RULES))).select(*CASE, first="miss", first_crps="crps")
    by_rule = table.join(first, on=CASE).partition_by("rule", as_dict=True)
    ranked = sorted(by_rule.items(), key=lambda item: _ratio(item[1], "miss", "first"))
    for rank, ((rule,), own) in enumerate(ranked, 1):
        summary = summarise(own)
        error = against_baseline(own.with_columns(crps="miss", baseline_crps="first"))
        assert error is not None
        figures = [
            *(_ratio(own.filter(valuation=year), "miss", "first") for year in years),
            own.select((pl.col("miss") / pl.col("first")).fill_nan(None).median()).item(),
            _ratio(own.with_columns(pl.col("miss", "first") * pl.col("exposure")), "miss", "first"),
            _ratio(own, "crps", "first_crps"),
        ]
        yield [
            str(rank),
            rule,
            str(summary["failed"]),
            f"{error.ratio:.2f}",
            f"{error.low:.2f} to {error.high:.2f}",
            *(f"{figure:.2f}" for figure in figures),
            "" if rule == OTHERS["booked"] else f"{summary['coverage_90']:.2f}",
        ]


def _ratio(table: pl.DataFrame, above: str, below: str) -> float:
    shared = table.drop_nulls([above, below])
    return float(shared[above].sum()) / float(shared[below].sum())

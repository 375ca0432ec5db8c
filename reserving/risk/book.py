"""Add totals and risk to a book's exhibits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from lossbench.models.development.one_year import DEFAULT_EMERGENCE, emergence_model
from lossbench.models.registry import model_class
from lossbench.reserving.config import ReserveConfig
from lossbench.reserving.exhibit import BookExhibit, BookRisk
from lossbench.reserving.plan import Plan
from lossbench.reserving.risk.correlation import choose_copula
from lossbench.reserving.risk.discounting import curve_of
from lossbench.reserving.risk.draws import not_cash
from lossbench.reserving.risk.groups import joined, total_groups
from lossbench.reserving.risk.measures import risk_table
from lossbench.reserving.risk.totals import allocation_table, totals_table
from lossbench.reserving.selections.figures import as_selected
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.risk_priors import RiskRecord

Book = TypeVar("Book", bound=BookExhibit)

_METHODS = {
    "merz_wuthrich": "The one-year move of mack is Merz and Wuthrich's, with a lognormal shape.",
    "regression": "The one-year move is the model's own expectation of the ultimate given next "
    "year's diagonal, by regression on its draws. `lossbench backtest --target one_year` tests it.",
}


class Aggregator:
    """Adds totals and risk to a book's exhibits. It reads the curve and the correlations as it is
    built, so that a wrong file is refused before any fit."""

    def __init__(self, config: ReserveConfig, plans: Sequence[Plan], version: PriorSet) -> None:
        self.config, self.priors = config, None if config.priors == "default" else version
        self.emergence = None if self.priors is None else self.priors.emergence
        names = [(plan.triangle.company, plan.triangle.line) for plan in plans]
        self.copula = choose_copula(config.correlation, self.priors, names)
        self.curve = curve_of(config.discount)
        measures = sorted({plan.wanted.loss_definition for plan in plans})
        if config.wants_payments and not config.payment_pattern and "paid" not in measures:
            raise InputError(not_cash(" or ".join(measures)))

    def prepared(self, plan: Plan) -> Plan:
        """The plan with what its worker needs to draw moves and present values."""
        return replace(plan, curve=self.curve, emergence=self.emergence)

    def add_to(self, book: Book) -> Book:
        """The book with its draws joined, its totals and any risk table, and the same of its
        selected reserves."""
        exhibits = joined(book.exhibits, self.copula, self.config.seed)
        book = replace(book, exhibits=exhibits, warnings=[*book.warnings, *self.curve.warnings])
        if book.having("selected"):
            views = [as_selected(exhibit, self.config, self.curve) for exhibit in exhibits]
            book = replace(book, selected=self._with_risk(replace(book, exhibits=views)))
        return self._with_risk(book)

    def _with_risk(self, book: Book) -> Book:
        config, exhibits = self.config, book.exhibits
        groups, asked = total_groups(exhibits), config.wants_moves or config.wants_payments
        methods = sorted({exhibit.risk.method for exhibit in exhibits if exhibit.risk.method})
        emergence = (self.emergence or DEFAULT_EMERGENCE).model_dump()
        models = sorted({exhibit.basis.model for exhibit in book.fitted})
        able = [name for name in models if model_class(name).learns_emergence]
        learned = self.priors and emergence_model(self.priors)
        recorded = learned if learned in able else next(iter(able), "")
        risk = BookRisk(
            totals=totals_table(groups),
            allocation=allocation_table(groups),
            table=risk_table(exhibits, groups, config, self.curve) if asked else None,
            dependence_note=self.copula.note,
            method_notes=[_METHODS.get(name) or self._emergence_note(recorded) for name in methods],
            records=self._records() if recorded == learned else [],
            recorded_model=recorded,
            assumptions={
                "dependence": self.copula.values,
                "emergence": emergence if "emergence" in methods else None,
                "spot_rates": dict(zip(self.curve.terms, self.curve.rates, strict=True)),
            },
        )
        return replace(book, aggregate=risk)

    def _emergence_note(self, model: str) -> str:
        if self.priors is None or self.emergence is None:
            return (
                f"These priors did not learn how the errors of {model} emerge, so the "
                "share that shows in one year is set by judgement."
            )
        learned = emergence_model(self.priors)
        whose = (
            "its past re-estimates" if learned == model else f"the past re-estimates of {learned}"
        )
        return (
            f"The one-year move of {model} is the share of its error that showed within a "
            f"year in {whose} (prior version {self.priors.name})."
        )

    def _records(self) -> list[RiskRecord]:
        """The backtests that describe this run. Those of totals are of the learned dependence."""
        records = (self.priors and self.priors.risk_records) or []
        return [r for r in records if r.figure == "one_year" or self.config.correlation is None]

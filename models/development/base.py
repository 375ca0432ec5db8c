"""The interface of development models: `fit(triangle)`, then `predict()`."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from lossbench.models import posterior
from lossbench.models.base import Diagnostics, Estimate, Model, Parameters, Task
from lossbench.schemas.errors import FitError, InputError, UnsupportedDataError
from lossbench.schemas.predictions import DevelopmentPrediction
from lossbench.schemas.triangle import Triangle

MAX_SIMULATED_CELLS = 100_000_000


class DevelopmentModel(Model):
    """A model of a triangle's future cells. Subclasses give a `name`, `estimate` and `simulate`.

    Both receive a triangle in which every origin has a known cell and the last lag is reached.
    With `needs_premium`, every origin also has a positive premium.
    """

    task: ClassVar[Task] = "development"
    needs_premium: ClassVar[bool] = False

    @abstractmethod
    def estimate(self, triangle: Triangle, rng: np.random.Generator) -> Estimate:
        """Learn the parameters from the known cells."""

    @abstractmethod
    def simulate(
        self, triangle: Triangle, parameters: Parameters, rng: np.random.Generator
    ) -> DevelopmentPrediction:
        """`self.draws` joint draws of the cells, in the triangle's unit. Only the future cells
        are read: `predict` puts the known ones back."""

    def choose_peers(
        self, triangle: Triangle, candidates: Sequence[Triangle]
    ) -> tuple[Triangle, ...]:
        """The other companies, cut at the same valuation, that `fit` should be given."""
        return ()

    def estimate_with_peers(
        self, triangle: Triangle, peers: Sequence[Triangle], rng: np.random.Generator
    ) -> Estimate:
        """Learn the parameters with other companies' help. A model of several overrides this."""
        return self.estimate(triangle, rng)

    def fit(self, triangle: Triangle, peers: Sequence[Triangle] = ()) -> "DevelopmentFit":
        """Fit to the triangle's losses of `loss_definition`. Only `gp_multi` reads `peers`.

        Raises:
            UnsupportedDataError: The model cannot take the triangle, as when it needs premium.
        """
        triangle = triangle.with_losses(self.loss_definition)
        self._check(triangle)
        model = self.resolved(triangle)
        seen = model.as_seen(triangle)
        estimate = model.estimate_with_peers(seen, peers, model.generator("fit"))
        filled = np.array(triangle.origins)[np.isnan(triangle.premium) & (seen.premium > 0)]
        if filled.size:
            note = (
                f"The premium of origin {', '.join(filled)} is unknown, so {self.name} filled it "
                "in from the origins beside it."
            )
            estimate = replace(estimate, notes=(*estimate.notes, note))
        return DevelopmentFit(model, triangle, estimate)

    def as_seen(self, triangle: Triangle) -> Triangle:
        """The triangle that `estimate` and `simulate` receive: with `needs_premium`, one whose
        isolated unknown premiums are filled in. Fits and predictions keep the original."""
        if not self.needs_premium:
            return triangle
        return replace(triangle, premium=triangle.filled_premium)

    def _check(self, triangle: Triangle) -> None:
        origins = np.array(triangle.origins)
        empty = origins[triangle.latest_lag(self.loss_definition) == 0]
        if empty.size:
            raise UnsupportedDataError(
                f"{triangle.label}: origin {', '.join(empty)} has no {self.loss_definition} "
                "losses, though earlier and later ones do. Enter 0 if there were none."
            )
        unpriced = origins[~(triangle.filled_premium > 0)]
        if self.needs_premium and unpriced.size:
            raise UnsupportedDataError(
                f"{triangle.label}: {self.name} needs a positive premium for every origin, and "
                f"{', '.join(unpriced)} has none. mack and chain_ladder need no premium."
            )
        if self.draws * triangle.paid.size > MAX_SIMULATED_CELLS:
            raise InputError(
                f"{triangle.label}: {self.draws:,} draws of {triangle.paid.size:,} cells pass the "
                f"limit of {MAX_SIMULATED_CELLS:,}. Use at most "
                f"{MAX_SIMULATED_CELLS // triangle.paid.size:,} draws."
            )


@dataclass(frozen=True, eq=False)
class DevelopmentFit:
    """A fitted development model: what `DevelopmentModel.fit` returns.

    Attributes:
        model: The model, with any informed priors written in.
        triangle: The origins and lags that it was fitted to.
        parameters: Its estimates or posterior draws, by name.
        diagnostics: Whether it converged.
    """

    model: DevelopmentModel
    triangle: Triangle
    estimate: Estimate

    @property
    def parameters(self) -> Parameters:
        return self.estimate.parameters

    @property
    def diagnostics(self) -> Diagnostics:
        return self.estimate.diagnostics

    def pymc_model(self, member: str | None = None) -> Any:
        """The equations as a `pm.Model`, with the fit's data and priors. A stack needs `member`."""
        model, parameters = self.model.part(member, self.parameters)
        assert isinstance(model, DevelopmentModel)
        return model.resolved(self.triangle).pymc_model(model.as_seen(self.triangle), parameters)

    def to_arviz(self, member: str | None = None) -> Any:
        """The posterior draws as an ArviZ object. A stack needs the name of a `member`."""
        return posterior.to_arviz(self.model, self.estimate, member)

    def predict(self) -> DevelopmentPrediction:
        """Joint draws of every future cell."""
        model, triangle = self.model, self.triangle
        seen = model.as_seen(triangle)
        simulated = model.simulate(seen, self.parameters, model.generator("predict"))
        future = triangle.future(model.loss_definition)
        cells = np.where(future, simulated.cells, triangle.losses(model.loss_definition))
        prediction = replace(simulated, triangle=triangle, cells=cells)
        if not (np.isfinite(cells[:, future]).all() and np.isfinite(prediction.ultimates).all()):
            raise FitError(f"{triangle.label}: {model.name} drew amounts that are not finite.")
        return prediction

"""What an update does to the reserves of the triangles that it was made from."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lossbench.calibration.updating.yearly import as_years
from lossbench.models.development.base import DevelopmentModel
from lossbench.models.development.tails import Tail
from lossbench.models.registry import get_model
from lossbench.schemas.errors import LossbenchError
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.triangle import MEASURES, Triangle

# A line's reserve is that of its largest triangles, up to this many.
MOST_TRIANGLES = 20
DRAWS = 400


def with_reserve_moves(
    priors: PriorSet, parent: PriorSet, triangles: Sequence[Triangle], model: str
) -> PriorSet:
    """The update, with each line's `reserve_move` under this model."""
    assert priors.update is not None
    by_line = defaultdict(list)
    for triangle in sorted(filter(None, map(as_years, triangles)), key=_losses, reverse=True):
        by_line[priors.line_for(triangle.line)].append(triangle)

    def move(line: str) -> float | None:
        totals = np.zeros(2)
        for triangle in by_line[line][:MOST_TRIANGLES]:
            # One that the model refuses has no reserve to move. The held-out test shows those.
            with suppress(LossbenchError):
                totals += [_reserve(model, version, triangle) for version in (priors, parent)]
        return round(float(totals[0] / totals[1] - 1), 4) if totals[1] > 0 else None

    lines = [
        one.model_copy(update={"reserve_move": move(one.line)})
        if one.task == "development"
        else one
        for one in priors.update.lines
    ]
    return priors.model_copy(update={"update": priors.update.model_copy(update={"lines": lines})})


def _losses(triangle: Triangle) -> float:
    return float(np.nansum(triangle.latest(next(filter(triangle.has, MEASURES)))) * triangle.units)


def _reserve(name: str, priors: PriorSet, triangle: Triangle) -> float:
    measure = next(filter(triangle.has, MEASURES))
    model = get_model(name, loss_definition=measure, draws=DRAWS, seed=0)
    assert isinstance(model, DevelopmentModel)
    prediction = model.with_prior_set(priors, triangle).fit(triangle).predict()
    prediction = Tail.of("auto", priors, triangle).add_to(prediction, seed=0)
    paid = np.nansum(prediction.triangle.latest(measure))
    return float((prediction.mean_ultimates.sum() - paid) * triangle.units)

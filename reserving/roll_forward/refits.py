"""Plan a fit with an earlier exhibit's model, priors and tail."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from lossbench.models.development.tails import Tail
from lossbench.reserving.config import ReserveConfig, merged
from lossbench.reserving.plan import Plan, Planner
from lossbench.reserving.roll_forward.snapshot import Snapshot
from lossbench.schemas.errors import InputError
from lossbench.schemas.prior_set import PriorSource
from lossbench.schemas.prior_store import PriorStore
from lossbench.schemas.triangle import Triangle


class Refits:
    """Plans on earlier bases. Triangles with the same basis share a planner."""

    def __init__(self, book: Sequence[Triangle]) -> None:
        self._load = cache(PriorStore().load)
        self._planner = cache(
            lambda choices: Planner(merged(ReserveConfig(), json.loads(choices)), book, None)
        )

    def plan(self, old: Snapshot, triangle: Triangle, settings: Mapping[str, Any]) -> Plan:
        """Raises if the model or the prior version is not to be had."""
        recipe = old.recipe
        if ":" in recipe.model:
            raise InputError(f"{recipe.model} is not a registered model.")
        choices = {
            "model": recipe.model,
            "priors": PriorSource.read(recipe.priors).version or "default",
            "tail": recipe.tail,
            "options": recipe.options,
            "loss_definition": old.loss_definition,
            **{name: settings[name] for name in ("seed", "draws")},
        }
        plan = self._planner(json.dumps(choices)).plan(triangle)
        version = PriorSource.read(recipe.tail_priors).version
        priors = None if version is None else self._load(version)
        labelled = replace(triangle, line=plan.wanted.prior_line(triangle))
        return replace(plan, tail=Tail.of(plan.tail.method, priors, labelled))

"""Check selections against a triangle. Each problem names the cell or entry that has it."""

from collections.abc import Sequence

import numpy as np

from lossbench.models.development.factors import linked
from lossbench.reserving.selections.calculation import Defaults, calculate, position, weights_of
from lossbench.schemas.errors import InputError
from lossbench.schemas.selections import Override, effective

LIMITS = {
    "factor": (0.01, 1000.0, "1.25"),
    "tail": (0.01, 100.0, "1.05"),
    "loss_ratio": (0.0, 10.0, "0.7, or 70%"),
    "weight": (0.0, 1.0, "0.5, or 50%"),
    "ultimate": (-1e15, 1e15, "12500"),
    "exclusion": (1.0, 1.0, "1"),
    "rate_change": (-0.9, 0.9, "0.05, or 5%"),
    "trend": (-0.4, 0.4, "0.04, or 4%"),
}
"""The least and greatest value of each item, and an example."""
# Three weights of 33.3% pass.
WEIGHT_TOLERANCE = 0.0015
MOST_PROBLEMS = 20


def refuse(problems: Sequence[str]) -> None:
    """Raise all the problems in one error, if there are any."""
    shown = list(dict.fromkeys(problems))
    if len(shown) > MOST_PROBLEMS:
        shown[MOST_PROBLEMS:] = [f"And {len(shown) - MOST_PROBLEMS:,} more."]
    if shown:
        raise InputError("\n".join(["The selections cannot be used.", *shown]))


def problems_with(overrides: Sequence[Override], defaults: Defaults) -> list[str]:
    given, defaults = effective(overrides), defaults.excluding(overrides)
    seen: dict[object, str] = {}
    problems = [f"{o.source}: {cause}" for o in given if (cause := _problem(o, defaults))]
    for override in given:
        if override.key in seen:
            problems.append(f"{override.source}: {seen[override.key]} has selected this already.")
        seen[override.key] = override.source
    origins = [None, *defaults.triangle.origins]
    problems = problems or [p for origin in origins for p in _unbalanced(weights_of(origin, given))]
    return problems or [
        f"{weight.source}: {weight.method} has no estimate for origin {origin}, which needs a "
        "positive premium and factor to ultimate. Give that origin other weights."
        for weight, origin in _without_estimate(given, defaults)
    ]


def usable(overrides: Sequence[Override], defaults: Defaults) -> list[Override]:
    """Those of the selections, made for another triangle, that this one can take."""
    defaults = defaults.excluding(overrides)
    kept = [override for override in overrides if not _problem(override, defaults)]
    broken = {o.origin for o in kept if _unbalanced(weights_of(o.origin, kept))}
    kept = [o for o in kept if o.item != "weight" or o.origin not in broken]
    while lacking := {weight.origin for weight, _ in _without_estimate(kept, defaults)}:
        kept = [o for o in kept if o.item != "weight" or o.origin not in lacking]
    return kept


def _problem(override: Override, defaults: Defaults) -> str:
    triangle, value, losses = defaults.triangle, override.value, override.losses
    if override.origin is not None and override.origin not in triangle.origins:
        span = f"{triangle.origins[0]} to {triangle.origins[-1]}"
        return f"{triangle.label} has no origin {override.origin}. It has {span}."
    if losses is not None and losses not in defaults.factors:
        return f"{triangle.label} can be developed on {' or '.join(defaults.factors)} losses only."
    if override.lag is not None and not 0 < override.lag < triangle.shape[1]:
        return (
            f"there is no factor from lag {override.lag}: {triangle.label} ends at lag "
            f"{triangle.shape[1]}, and later development goes in the tail."
        )
    if override.method is not None and override.method not in defaults.methods:
        return f"there is no method {override.method!r}. Choose from {', '.join(defaults.methods)}."
    item = override.item.replace("_", " ")
    if override.item in ("loss_ratio", "rate_change", "trend") and not defaults.priced:
        return f"a {item} needs premium, and {triangle.label} has none."
    if override.item == "exclusion" and losses and override.lag:
        row = triangle.origins.index(str(override.origin))
        if not linked(triangle.losses(losses))[row, override.lag - 1]:
            return f"origin {override.origin} has no link ratio from lag {override.lag}."
    low, high, example = LIMITS[override.item]
    if isinstance(value, str):
        named = {} if losses is None else defaults.factors[losses]
        known = [name for name, row in named.items() if np.isfinite(row[position(override)])]
        choices = f", or one of: {', '.join(known)}" if known else ""
        problem = f"{value!r} is not a number. Give one such as {example}{choices}."
        return "" if value in known else problem
    if value is not None and not low <= value <= high:
        return f"the {item} must be from {low:g} to {high:g}, such as {example}, not {value:g}."
    return ""


def _unbalanced(weights: Sequence[Override]) -> list[str]:
    total = sum(float(override.value or 0) for override in weights)
    if not weights or abs(total - 1) <= WEIGHT_TOLERANCE:
        return []
    whose = "all origins" if weights[0].origin is None else f"origin {weights[0].origin}"
    return [f"{weights[0].source}: the weights of {whose} sum to {total:.1%}, not 100%."]


def _without_estimate(
    overrides: Sequence[Override], defaults: Defaults
) -> list[tuple[Override, str]]:
    """Each weight on a method that has no estimate for an origin, with that origin."""
    ultimates = calculate(defaults, overrides).ultimates
    return [
        (weight, origin)
        for row, origin in enumerate(defaults.triangle.origins)
        for weight in weights_of(origin, overrides)
        if weight.value and not np.isfinite(ultimates[str(weight.method)][row])
    ]

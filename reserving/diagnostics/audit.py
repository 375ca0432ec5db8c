"""The steps from the methods inside a blended model to the reserve that it gave."""

from dataclasses import dataclass

from lossbench.reserving.exhibit import Exhibit


@dataclass(frozen=True)
class Method:
    """One method's own reserve up to the last lag, and its mean weight in the blend."""

    name: str
    reserve: float
    weight: float

    @property
    def contribution(self) -> float:
        return self.weight * self.reserve


@dataclass(frozen=True)
class Audit:
    """The methods' contributions and `by_age` sum to the `blend`. With the `adjustment`, the
    `remainder` and the `tail`, that sums to the `reserve`."""

    methods: tuple[Method, ...]
    blend: float
    adjustment_factor: float
    adjustment: float
    tail: float
    reserve: float

    @property
    def by_age(self) -> float:
        """The effect of weighing young and old origins differently, not by the mean weights."""
        return self.blend - sum(method.contribution for method in self.methods)

    @property
    def remainder(self) -> float:
        """The balance: mostly the step from the median, which the model blends, to the mean."""
        return self.reserve - self.tail - self.adjustment - self.blend


def audit(exhibit: Exhibit) -> Audit | None:
    """The audit of a reserve whose model's details give its `methods` and their `adjustment`."""
    details, total = exhibit.basis.details, exhibit.total
    if not details.keys() >= {"methods", "adjustment"}:
        return None
    methods = tuple(
        Method(name, own["reserve"], own["weight"]) for name, own in details["methods"].items()
    )
    factor = details["adjustment"]
    blend = details.get("blend", sum(method.contribution for method in methods))
    median = details.get("median", blend * factor)
    return Audit(methods, blend, factor, median - blend, total["tail"], total["reserve"])

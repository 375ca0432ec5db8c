"""A version of the informed priors: the stored format, and how a model looks its values up."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from lossbench.schemas.errors import InputError
from lossbench.schemas.lineage import Root, Seen, Update
from lossbench.schemas.lines import ALL_LINES, LINES, usual_line
from lossbench.schemas.market import MarketFactor
from lossbench.schemas.risk_priors import Dependence, Emergence, RiskRecord

# Format 2 adds `edition`, the fields after `trial`, and more to the priors of paid_incurred.
# Format 3 adds the priors of experience_stack, and with them its tail, and `seen` and `update`.
FORMAT_VERSION = FIRST_STACKED_FORMAT = 3

PriorValue = float | list[float] | list[list[float]]
PriorValues = dict[str, PriorValue]
Setting = bool | int | float | str
Shape = Literal["full", "short", "irregular"]
SizeBand = Literal["small", "medium", "large"]

_DEFAULT_LABEL, _ALL_LINES_LABEL = "default", "all-lines prior"


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class SizeEffect(_Strict):
    """How prior values move with `Triangle.log_size`, which is held within the range seen."""

    centre: float
    lowest: float
    highest: float
    slopes: PriorValues


class ModelPrior(_Strict):
    """One model's prior in one line, and the options that backtests chose for it."""

    values: PriorValues = Field(default_factory=dict)
    size: SizeEffect | None = None
    settings: dict[str, Setting] = Field(default_factory=dict)
    companies: int = 0

    def values_at(self, log_size: float) -> PriorValues:
        """The values for a company of this size; for a typical one if the size is unknown."""
        if self.size is None or math.isnan(log_size):
            return dict(self.values)
        offset = min(max(log_size, self.size.lowest), self.size.highest) - self.size.centre
        moved = {
            key: (np.asarray(self.values[key]) + offset * np.asarray(slope)).tolist()
            for key, slope in self.size.slopes.items()
        }
        return {**self.values, **moved}


class TrackRecord(_Strict):
    """How a model did on the held-out years of the recalibration that made this version."""

    task: str
    model: str
    priors: str
    line: str
    cases: int
    crps_ratio: float
    coverage_90: float


class ConditionRecord(_Strict):
    """How the recommended development model did on one kind of data, over several valuations.

    `columns` and `shape` describe the triangles as it saw them. With `tail`, its ultimates were
    scored against hindsight; without, its losses at the last lag. Ratios are to Mack with no tail.
    """

    model: str
    line: str
    size: SizeBand | None = None
    columns: tuple[str, ...]
    shape: Shape
    tail: bool
    valuations: tuple[int, ...] = Field(min_length=1)
    cases: int
    failed: int
    crps_ratio: float
    median_ratio: float
    amount_ratio: float
    share_won: float
    coverage_90: float
    above_99_5: float


@dataclass(frozen=True)
class PriorSource:
    """The version and the line whose priors a fit used. Default priors have neither.

    Tables and saved fits store it as its `label`, which `read` takes back.

    >>> PriorSource("2007.0", "WC").label
    '2007.0 WC'
    >>> PriorSource.read("2007.0 all-lines prior")
    PriorSource(version='2007.0', line='ALL')
    """

    version: str | None = None
    line: str | None = None

    @property
    def label(self) -> str:
        if self.version is None:
            return _DEFAULT_LABEL
        return f"{self.version} {_ALL_LINES_LABEL if self.line == ALL_LINES else self.line}"

    @classmethod
    def read(cls, label: str) -> "PriorSource":
        if label == _DEFAULT_LABEL:
            return cls()
        version, _, line = label.partition(" ")
        return cls(version, ALL_LINES if line == _ALL_LINES_LABEL else line)


@dataclass(frozen=True)
class FoundPrior:
    """A model's prior, and the label of its `PriorSource`, such as `2007.0 WC`."""

    prior: ModelPrior
    source: str


class PriorSet(_Strict):
    """Priors by line and model, learned from cells known by the end of `as_of`.

    A stack's entry holds its weights as `values`. `trial` is the same method's result as of the
    held-out valuation, kept so that next year's candidate can meet this one on years neither saw.
    `sample` marks a run on part of the data, which never displaces a full run. `seen` lists the
    triangles behind it, by line and company. `update` is set if it started from another version.
    """

    # `digest` hashes all that differs from these defaults: never change one.
    format_version: int = 1
    as_of: int
    revision: int = 0
    edition: int | None = None
    data_hash: str
    sample: bool = False
    loss_definition: str = "paid"
    ultimates_model: str = "mack"
    recommended: dict[str, str] = Field(default_factory=dict)
    lines: dict[str, dict[str, ModelPrior]]
    track_record: list[TrackRecord] = Field(default_factory=list)
    provenance: dict[str, Any] = Field(default_factory=dict)
    trial: "PriorSet | None" = None
    condition_records: list[ConditionRecord] | None = None
    dependence: Dependence | None = None
    emergence: Emergence | None = None
    risk_records: list[RiskRecord] | None = None
    markets: dict[str, MarketFactor] | None = None
    seen: Seen | None = None
    update: Update | None = None

    @property
    def version(self) -> str:
        """The year alone, such as `2007`."""
        return str(self.as_of)

    @property
    def name(self) -> str:
        """The exact name, such as `2007.2`. Revision 0 is shipped in the package, and a later
        release's rebuild of it adds an edition: `2007.0.1`."""
        return f"{self.as_of}.{self.revision}" + (f".{self.edition}" if self.edition else "")

    @property
    def order(self) -> tuple[int, int, int]:
        """Sorts versions from the oldest to the newest."""
        return self.as_of, self.revision, self.edition or 0

    @property
    def digest(self) -> str:
        """Identifies the version by content: two workspaces may each have a 2007.1."""
        return hashlib.sha256(self.model_dump_json(exclude_defaults=True).encode()).hexdigest()

    @property
    def models(self) -> set[str]:
        return {model for entries in self.lines.values() for model in entries}

    def line_for(self, label: str) -> str:
        """The key of a triangle's line: its own label if the version has that, else its code."""
        return label if label in self.lines else usual_line(label)

    def find(self, line: str, model: str) -> FoundPrior | None:
        """The line's own prior, else the all-lines one, labelled as such."""
        for key in (self.line_for(line), ALL_LINES):
            if model in self.lines.get(key, {}):
                return FoundPrior(self.lines[key][model], PriorSource(self.name, key).label)
        return None

    def learned_to(self, task: str, line: str) -> int:
        """The last year that informed a task's priors in a line. An update leaves some as old."""
        evidence = self.seen.evidence.get(task, {}) if self.seen and self.update else {}
        return evidence.get(self.line_for(line), evidence.get(ALL_LINES, (0.0, self.as_of)))[1]

    @property
    def root(self) -> Root:
        """The version whose backtests are the track records: itself, unless it is an update."""
        own = Root(name=self.name, as_of=self.as_of, held_out=self.trial and self.trial.as_of)
        return self.update.root if self.update else own

    def market(self, line: str) -> MarketFactor | None:
        """The line's market factor, else that of all lines. None if the version learned none."""
        markets = self.markets or {}
        return markets.get(self.line_for(line), markets.get(ALL_LINES))

    def check_line(self, line: str) -> None:
        """Refuse a label that is neither a known code nor a line of this version."""
        known = [*LINES, *sorted(self.lines.keys() - LINES.keys())]
        if self.line_for(line) not in known:
            raise InputError(f"Unknown line_of_business {line!r}. Use one of {', '.join(known)}.")

"""What `reserve` and `forecast` are asked to do."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from lossbench.models.base import Model, Task
from lossbench.models.development.tails import TailMethod
from lossbench.models.development.traditional.models import BornhuetterFerguson
from lossbench.models.forecast.on_level import OnLevel, RateChanges, Trend
from lossbench.reserving.disclosures import Disclosures
from lossbench.reserving.risk.options import RiskOptions
from lossbench.reserving.selections.toml import Selections, parse_selections
from lossbench.schemas.errors import InputError, explain
from lossbench.schemas.triangle import Triangle

DEFAULT_DRAWS = 10_000
# A triangle of many cells gets fewer by default, so that it keeps about this many amounts.
DEFAULT_AMOUNTS, FEWEST_DEFAULT_DRAWS = 6_000_000, 500


class ExhibitConfig(BaseModel):
    """The choices that the two share."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    task: ClassVar[Task]

    model: str | None = Field(
        default=None, description="The model; the prior version's choice if not given"
    )
    priors: str | None = Field(
        default=None, description="A prior version, or default; the latest version if not given"
    )
    lines: tuple[str, ...] = Field(default=(), description="Lines to cover; all if empty")
    loss_definition: Literal["paid", "reported", "incurred"] | None = Field(
        default=None,
        description="The losses to model; the first of these that the data has if not given",
    )
    tail: TailMethod | None = Field(
        default=None,
        description="Development past the last lag; auto, but none for a reserve by a named model",
    )
    draws: int = Field(
        default=DEFAULT_DRAWS,
        ge=100,
        le=100_000,
        description="Draws for each triangle; if not given, fewer where one has over 600 cells",
    )
    seed: int = Field(
        default=0, ge=0, description="Each triangle's seed derives from this one and its name"
    )
    options: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="Options by model name, such as ssm.loss_family"
    )
    selections: Selections | Path | None = Field(
        default=None,
        description="An edited selections.xlsx, a TOML file, an exhibit's folder, or `Selections`",
    )

    @field_validator("selections", mode="before")
    @classmethod
    def _path_or_entries(cls, value: Any) -> Any:
        return parse_selections(value, "selections") if isinstance(value, dict) else value

    @property
    def tail_method(self) -> TailMethod:
        """The tail in force."""
        return self.tail or "auto"

    def sized_for(self, triangles: Sequence[Triangle]) -> Self:
        """With the default draws cut to suit the largest triangle. A total needs one count."""
        if "draws" in self.model_fields_set:
            return self
        affordable = DEFAULT_AMOUNTS // max(one.paid.size for one in triangles) // 100 * 100
        draws = min(max(affordable, FEWEST_DEFAULT_DRAWS), DEFAULT_DRAWS)
        return self.model_copy(update={"draws": draws})

    def settings(self) -> dict[str, Any]:
        """The choices as an exhibit records them."""
        return self.model_dump(mode="json") | {"tail": self.tail_method}

    def options_of(self, model: type[Model]) -> dict[str, Any]:
        """The options that these choices give a model."""
        return dict(self.options.get(model.name, {}))


class ReserveConfig(RiskOptions, ExhibitConfig):
    """Every choice that can change a reserve."""

    task: ClassVar[Task] = "development"

    expected_loss_ratio: float | None = Field(
        default=None,
        gt=0,
        le=10,
        description="Bornhuetter-Ferguson's, as 0.7; Cape Cod's if not given",
    )
    previous: Path | None = Field(
        default=None, description="The folder of an earlier exhibit, to roll forward from"
    )
    disclosures: Disclosures = Field(
        default=Disclosures(), description="The actuary's own statements, for the report"
    )

    @property
    def tail_method(self) -> TailMethod:
        """The tail in force. A named model has none unless asked, so it gives its usual figure."""
        return self.tail or ("auto" if self.model is None else "none")

    def options_of(self, model: type[Model]) -> dict[str, Any]:
        takes_ratio = issubclass(model, BornhuetterFerguson)
        shared = {"loss_ratio": self.expected_loss_ratio} if takes_ratio else {}
        return shared | super().options_of(model)


class ForecastConfig(ExhibitConfig):
    """Every choice that can change a forecast."""

    task: ClassVar[Task] = "forecast"

    premiums: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        default=(), description="Of the coming origins, in the data's unit; the data's own if empty"
    )
    ultimates_model: str | None = Field(
        default=None,
        description="The model that develops the past; the prior version's if not given",
    )
    rate_changes: RateChanges = Field(
        default_factory=dict, description="As 0.05, by origin or by effective date; see `OnLevel`"
    )
    trend: Trend | None = Field(
        default=None, description="The yearly change in losses at unchanged rates, as 0.04"
    )

    @property
    def on_level(self) -> OnLevel | None:
        """The rate changes and trend for the model. None if neither was given."""
        if self.trend is None:
            return OnLevel(rate_changes=self.rate_changes) if self.rate_changes else None
        return OnLevel(rate_changes=self.rate_changes, trend=self.trend)

    def options_of(self, model: type[Model]) -> dict[str, Any]:
        on_level = self.on_level if model.task == "forecast" else None
        return super().options_of(model) | ({"on_level": on_level} if on_level else {})


Config = TypeVar("Config", bound=ExhibitConfig)


def merged(config: Config, choices: dict[str, Any]) -> Config:
    """The config with these choices in place of its own, every wrong one reported at once."""
    try:
        return type(config)(**{**config.model_dump(exclude_unset=True), **choices})
    except ValidationError as error:
        problems = explain(error).replace("Extra inputs are not permitted", "no such option")
        raise InputError(f"An option is wrong.\n{problems}") from None

"""What a backtest or recalibration is asked to do."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from lossbench.models.development.tails import TailMethod

Preset = Literal["quick", "full"]
PanelName = Literal["standard", "wide", "whole"]
Target = Literal["paid", "hindsight", "one_year"]
Column = Literal["paid", "reported", "incurred", "premium"]

QUICK_COMPANIES = 12
# These change how a backtest tests reserves. Priors are always learned without them.
RESERVE_OPTIONS = ("panel", "target", "hide", "last_lag", "tail", "prior_lines")


class StudyConfig(BaseModel):
    """Every choice that can change a score. Workers, folders and servers are not among them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    preset: Preset = Field("full", description="quick is a sample of companies and the core models")
    models: tuple[str, ...] = Field((), description="Models to run; the preset's if empty")
    lines: tuple[str, ...] = Field((), description="Lines to cover; all if empty")
    companies: int | Literal["all"] | None = Field(
        None, description="Companies to sample in each line; the preset's if not given"
    )
    valuations: tuple[int, ...] = Field(
        (), description="Years at which a backtest cuts the data; chosen from the data if empty"
    )
    priors: tuple[str, ...] = Field(
        ("default",), description="Priors that a backtest compares: default, informed or a version"
    )
    as_of: int | None = Field(
        None, description="The last year that the run may see; the data's last if not given"
    )
    seed: int = Field(0, ge=0, description="Each fit's seed derives from this one and its case")
    draws: int = Field(2000, ge=100, le=100_000, description="Predictive draws per fit")
    loss_definition: Literal["paid", "reported", "incurred"] = Field(
        "paid", description="The losses on which every model is fitted and scored"
    )
    ultimates_model: str = Field(
        "mack", description="The development model whose ultimates the forecast models learn from"
    )
    forecast_horizon: int = Field(1, ge=1, le=10, description="Origins ahead to forecast")
    options: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="Options by model name, such as ssm.loss_family"
    )
    panel: PanelName = Field(
        default="standard",
        description="wide adds books with zeros, gaps or run-off; whole also keeps every origin",
    )
    target: Target = Field(
        default="paid",
        description="hindsight adds the reserves held at the last lag; one_year is a year's move",
    )
    hide: tuple[Column, ...] = Field(default=(), description="Columns that the models do not see")
    last_lag: int | None = Field(default=None, ge=2, description="The last lag that models see")
    tail: TailMethod | None = Field(
        default=None,
        description="Development past the last lag; if not given, auto where it counts",
    )
    prior_lines: dict[str, str] = Field(
        default_factory=dict, description="For a line, the other line whose priors it takes"
    )
    update: str | None = Field(
        default=None,
        min_length=1,
        coerce_numbers_to_str=True,
        description="The version that a recalibration starts from; nothing if not given",
    )

    @property
    def reserve_options(self) -> list[str]:
        """Those of `RESERVE_OPTIONS` that are not at their defaults."""
        return list(self.model_dump(include=set(RESERVE_OPTIONS), exclude_defaults=True))

    @property
    def reaches_past_last_lag(self) -> bool:
        """Whether the outcome lies beyond the lags that the models see, so that a tail counts."""
        return self.target != "paid" or self.last_lag is not None

    def without_reserve_options(self) -> Self:
        """The config under which priors are learned."""
        fields = type(self).model_fields
        usual = {n: fields[n].get_default(call_default_factory=True) for n in RESERVE_OPTIONS}
        return self.model_copy(update=usual)

    @property
    def companies_per_line(self) -> int | None:
        """None means all."""
        if self.companies is None:
            return QUICK_COMPANIES if self.preset == "quick" else None
        return None if self.companies == "all" else self.companies

    @property
    def is_sample(self) -> bool:
        return self.preset == "quick" or self.companies_per_line is not None

    def model_post_init(self, _context: Any) -> None:
        if isinstance(self.companies, int) and self.companies < 1:
            raise ValueError("companies must be at least 1, or all")

"""What the actuary states about a reserve, for the report to show."""

from datetime import date
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value


Text = Annotated[str, BeforeValidator(_as_text)]


class Disclosures(BaseModel):
    """The `[reserve.disclosures]` table. Its topics follow ASOP 41 and 43, and none is checked."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    actuary: Text = Field(default="", title="Responsible actuary")
    qualifications: Text = Field(default="", title="Qualifications")
    principal: Text = Field(default="", title="Prepared for")
    intended_users: Text = Field(default="", title="Intended users")
    purpose: Text = Field(default="", title="Purpose, and limits on use")
    scope: Text = Field(default="", title="Claims covered")
    measure: Text = Field(default="", title="Intended measure")
    recoverables: Text = Field(default="", title="Reinsurance and other recoverables")
    expenses: Text = Field(default="", title="Claim adjustment expenses")
    accounting_date: Text = Field(default="", title="Accounting date")
    review_date: Text = Field(default="", title="Review or information date")
    reliance: Text = Field(default="", title="Data, its reconciliation, and reliance on others")
    assumptions: Text = Field(default="", title="Significant assumptions, and who set them")
    changes: Text = Field(default="", title="Changes in methods and assumptions")
    uncertainty: Text = Field(default="", title="Significant risks and uncertainties")
    limitations: Text = Field(default="", title="Constraints on the analysis")
    subsequent_events: Text = Field(default="", title="Subsequent events")
    conflicts: Text = Field(default="", title="Conflicts of interest")
    deviations: Text = Field(default="", title="Deviations from standards")

    def by_topic(self) -> dict[str, str]:
        """Each topic's title, and what is stated on it."""
        fields = type(self).model_fields
        return {str(field.title): getattr(self, name) for name, field in fields.items()}

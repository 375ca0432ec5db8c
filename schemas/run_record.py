"""What identifies a run of `reserve` or `forecast`, so that it can be audited and repeated."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field

RUN_FILE = "run.toml"


class RunRecord(BaseModel):
    """The `[run]` table of `run.toml`. Every hash is SHA-256.

    Attributes:
        version: That of lossbench.
        time: When the run began, in UTC.
        priors: The name of the prior version.
        hashes: Of the `data` as read, the `priors`, any `selections`, and the `results`.
        files: The hash of each file that was read, by its path.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    version: str
    time: datetime
    priors: str
    hashes: dict[str, str] = Field(default_factory=dict)
    files: dict[str, str] = Field(default_factory=dict)

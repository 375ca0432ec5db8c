"""What a prior version was learned from: the triangles that it has seen, and any parent."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Share = Annotated[float, Field(ge=0, le=1)]
Evidence = Annotated[float, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Seen(_Strict):
    """The data behind a version, so that an update counts no cell twice. It holds no amounts.

    Attributes:
        triangles: By line and company: the last year seen, the newest origin, and a hash of the
            newest origins' first amounts, by which the triangle is known under another name.
        everything_to: Every cell up to this year counts as seen. It is the year of an ancestor
            from an earlier release, which listed no triangles.
        evidence: By task and line: how much stands behind the priors, in insurers, and the last
            year that added to it.
    """

    triangles: dict[str, dict[str, tuple[int, int, str]]] = Field(default_factory=dict)
    everything_to: int | None = None
    evidence: dict[str, dict[str, tuple[Evidence, int]]] = Field(default_factory=dict)


class LineUpdate(_Strict):
    """What an update added to one line's priors for one task.

    Attributes:
        triangles, insurers, cells: Those with something new. They are 0 for a line that moved only
            with the others.
        held, added: The evidence behind the parent, and that of the new cells, in insurers.
        credibility: The share taken of each move that the new cells alone would make.
        started_from: For a line that the parent lacks, the shares of the lines that it began as.
        reserve_move: The relative change in the reserve of the line's triangles.
    """

    task: Literal["development", "forecast"]
    line: str
    triangles: int = 0
    insurers: int = 0
    cells: int = 0
    held: Evidence
    added: Evidence
    credibility: Share
    started_from: dict[str, Share] = Field(default_factory=dict)
    reserve_move: float | None = None


class Root(_Strict):
    """The ancestor that was learned from nothing, and the valuation of its held-out test."""

    name: str
    as_of: int
    held_out: int | None = None


class Update(_Strict):
    """How a version came of its `parent`, whose `digest` tells it from any other of that name.

    The version's track records are still those of `root`.
    """

    parent: str
    parent_digest: str
    root: Root
    lines: list[LineUpdate]

"""A self-contained HTML page, built from a few kinds of block. All text is escaped."""

import base64
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from lossbench.schemas.storage import write_atomically

Tone = Literal["plain", "good", "warning"]


@dataclass(frozen=True)
class Answer:
    """A finding that the reader must not miss."""

    headline: str
    details: Sequence[str] = ()
    tone: Tone = "plain"


@dataclass(frozen=True)
class Bullets:
    """A bulleted list."""

    items: Sequence[str]


@dataclass(frozen=True)
class Toned:
    """A table cell with a tint."""

    text: str
    tone: Tone

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Table:
    """A table of text.

    The first `labels` columns are words and the rest figures. `strong` rows are in bold.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str | Toned]]
    labels: int = 1
    caption: str = ""
    strong: Collection[int] = ()


@dataclass(frozen=True)
class Chart:
    """A PNG with a caption. `name` becomes a file name, so it must never hold a user's text."""

    name: str
    png: bytes
    caption: str

    @property
    def address(self) -> str:
        """The image as a data URL, for embedding in the page."""
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


@dataclass(frozen=True)
class Folded:
    """Blocks that open on a click."""

    summary: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Section:
    """Blocks under a heading, which may be sections too. One with no blocks is left out."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Beside:
    """Blocks side by side, where there is room."""

    blocks: Sequence["Block"]


Block = str | Beside | Answer | Bullets | Table | Chart | Folded | Section


def write_page(path: Path, title: str, subtitle: str, sections: Sequence[Section]) -> None:
    """Render the sections and write them as one HTML file, whole or not at all."""
    page = (
        _environment()
        .get_template("page.html")
        .render(title=title, subtitle=subtitle, sections=[part for part in sections if part.blocks])
    )
    write_atomically(path, page.encode(errors="replace"))


def render_blocks(blocks: Sequence[Block]) -> str:
    """The blocks as HTML, without a page or styles around them."""
    return str(_environment().get_template("blocks.html").module.show(blocks))  # type: ignore[attr-defined]


def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment


def save_charts(sections: Sequence[Section], folder: Path) -> list[Path]:
    """Write each chart of the sections as `folder/NAME.png`, and return the paths."""
    paths = []
    for chart in _charts([block for section in sections for block in section.blocks]):
        paths.append(folder / f"{chart.name}.png")
        write_atomically(paths[-1], chart.png)
    return paths


def _charts(blocks: Sequence[Block]) -> Iterator[Chart]:
    for block in blocks:
        if isinstance(block, Chart):
            yield block
        elif isinstance(block, Beside | Folded | Section):
            yield from _charts(block.blocks)

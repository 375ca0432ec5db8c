"""Write a recipe as a commented config file."""

import re
import textwrap
from collections.abc import Iterator

from lossbench.ingest.recipe.blocks import Block
from lossbench.ingest.recipe.guess import Recipe
from lossbench.schemas.toml_text import pairs

MOST_LISTED = 60
_OPENING = (
    "How lossbench reads this data. Edit it, and give it to any command as --config. Each reading "
    "flag is a key under [reading]: --valuation-date is valuation_date, --where A=B is "
    'where = ["A=B"], and --column paid=X is columns = { paid = "X" }.'
)
_ON_TABLES = (
    "The blocks that were found. Once any is listed, only those listed are read. A table takes "
    'most keys of [reading], and measure = "paid", company, line, join and skip. A range does not '
    "grow with its table."
)


def block_lines(block: Block) -> list[str]:
    """A block's place, and its first rows."""
    return [f"{block.grid.where}, {block.cells}:", *(f"    {line}" for line in block.preview)]


def recipe_text(recipe: Recipe) -> str:
    """The config. Where the reader needs no list of tables, the blocks are listed as comments."""
    return "\n".join(_lines(recipe)) + "\n"


def _lines(recipe: Recipe) -> Iterator[str]:
    yield from _comment(_OPENING)
    for guess in recipe.guesses:
        yield from ("", *_comment(f"CHECK: the first of these readings is guessed below. {guess}"))
    if recipe.refusal:
        yield from ("", *_comment(f"CHECK: it is still refused. {recipe.refusal}"))
    for text in recipe.book.warnings if recipe.book else ():
        yield from ("", *_comment(f"Warning: {text}"))
    yield ""
    for note in recipe.book.notes[:MOST_LISTED] if recipe.book else ():
        yield from _comment(note)
    options = recipe.options.model_dump(mode="json", exclude_defaults=True)
    tables = options.pop("table", [])
    yield from ("[reading]", *pairs(options), "", *_comment(_ON_TABLES))
    if tables and not recipe.skipped:
        yield from (line for table in tables for line in ("", "[[reading.table]]", *pairs(table)))
        return
    for block in recipe.blocks[:MOST_LISTED]:
        entry = ["[[reading.table]]", *pairs(recipe.entry(block))]
        yield from ("", *(f"# {_one_line(line)}" for line in block_lines(block)))
        if block in recipe.skipped:
            yield from _comment(f"CHECK: it is left out. {recipe.skipped[block]}")
            entry.append("skip = true")
        yield from entry if tables else (f"# {line}" for line in entry)


def _comment(text: str) -> list[str]:
    """A user's text cannot end a comment, and so cannot set an option."""
    lines = (_one_line(line) for line in text.splitlines())
    wrapped = (
        textwrap.wrap(line, 98, break_long_words=False, break_on_hyphens=False) for line in lines
    )
    return [f"# {part}" for parts in wrapped for part in parts]


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)

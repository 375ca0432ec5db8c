"""Find options that read a file: those given, the first reading of each doubt, or some blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lossbench.ingest.book import Book, read_book
from lossbench.ingest.doubts.readings import DoubtError
from lossbench.ingest.files.sources import grids_of
from lossbench.ingest.messages import Messages
from lossbench.ingest.reading import listing_header
from lossbench.ingest.recipe.blocks import Block, blocks_of
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions, TableOptions

MOST_GUESSES = 5
MOST_TRIED = 30


@dataclass(frozen=True, eq=False)
class Recipe:
    """The `options` that gave a `book`, or else a `refusal`.

    `guesses` are the refusals that it settled by itself, and `skipped` says why each block that it
    leaves out is left out.
    """

    options: ReadOptions
    book: Book | None = None
    refusal: str = ""
    guesses: Sequence[str] = ()
    blocks: Sequence[Block] = ()
    skipped: dict[Block, str] = field(default_factory=dict)

    def entry(self, block: Block) -> dict[str, Any]:
        """The keys that point at one block."""
        several_files = len({one.grid.file for one in self.blocks}) > 1
        keys = {
            "file": block.grid.file if several_files else "",
            "sheet": block.grid.sheet,
            "range": "" if block.is_alone else str(block.cells),
        }
        return {name: value for name, value in keys.items() if value}


def guess_recipe(files: Sequence[Path], options: ReadOptions) -> Recipe:
    """How the files are read under these options or, if they are refused, the best guess."""
    grids = (
        g for file in files for g in grids_of(file, options, Messages(), listing_header(options))
    )
    blocks = [block for grid in grids for block in blocks_of(grid)]
    whole = replace(_settled(files, options), blocks=blocks)
    if whole.book or options.table or options.range or not 1 < len(blocks) <= MOST_TRIED:
        return whole
    return _by_block(files, options, whole) or whole


def _settled(files: Sequence[Path], options: ReadOptions) -> Recipe:
    """Read the files, taking the first reading of each refusal that offers any."""
    guesses: list[str] = []
    while True:
        try:
            return Recipe(options, read_book(list(files), options), guesses=guesses)
        except InputError as error:
            readings = error.readings if isinstance(error, DoubtError) else ()
            if not readings or len(guesses) == MOST_GUESSES:
                return Recipe(options, refusal=str(error), guesses=guesses)
            guesses.append(str(error))
            chosen = ReadOptions(**readings[0].options)
            options = chosen.over(options).model_copy(
                update={"where": options.where + chosen.where}
            )


def _by_block(files: Sequence[Path], options: ReadOptions, whole: Recipe) -> Recipe | None:
    """Take each block in turn that adds to the book. Premium adds nothing until there are losses,
    so the blocks are gone through twice."""

    def listed(kept: list[Block]) -> ReadOptions:
        tables = (TableOptions(**whole.entry(one), skip=one not in kept) for one in whole.blocks)
        return options.model_copy(update={"table": tuple(tables)})

    best, skipped = None, {}
    kept: list[Block] = []
    for block in [*whole.blocks] * 2:
        if block in kept:
            continue
        tried = _settled(files, listed([*kept, block]))
        if tried.book and not (best and best.book and best.book.cells.equals(tried.book.cells)):
            best, kept = tried, [*kept, block]
        else:
            skipped[block] = " ".join(tried.refusal.splitlines()[:2]) or "It adds nothing."
    skipped = {block: why for block, why in skipped.items() if block not in kept}
    return best and replace(best, blocks=whole.blocks, skipped=skipped)

"""`lossbench validate`: say how files are read, and write the canonical table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lossbench.commands import flags
from lossbench.commands.reading import reading_flags
from lossbench.commands.terminal import say
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

if TYPE_CHECKING:
    from lossbench.schemas.triangle import Triangle

_SHOWN = 12


@reading_flags
def validate(
    reading: ReadOptions,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Files or folders. Default: the bundled Schedule P data."),
    ] = None,
    line: Annotated[
        list[str] | None,
        typer.Option(help="Keep this line. A single one also names the line of a file with none."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the canonical table to this .csv or .parquet file.")
    ] = None,
    config: flags.Config = None,
    recipe: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            help="List the blocks of the files, and write how they were read, or the best guess, "
            "as a config to edit and reuse.",
        ),
    ] = None,
) -> None:
    """Check loss files, say how they are read, and write the canonical table."""
    from lossbench.flows.settings import load_settings
    from lossbench.ingest.book import read_book

    if out and out.exists() and any(file.exists() and out.samefile(file) for file in files or ()):
        raise InputError(f"--out {out} would overwrite the input. Choose another name.")
    options = reading.over(load_settings(config).reading).for_lines(line)
    if recipe:
        _write_recipe(files or [], options, recipe)
    try:
        book = read_book(files or (), options)
    except InputError as error:
        if recipe or not all(file.exists() for file in files or ()):
            raise
        hint = "--recipe FILE.toml lists the blocks that were found, and writes a config to edit."
        raise InputError(f"{error}\n{hint}") from error
    book = book.only(line)
    if out:
        book.write(out)
    count = len(book.triangles)
    lines = [*book.notes, "", *map(_summary, book.triangles[:_SHOWN])]
    if count > _SHOWN:
        lines.append(f"... and {count - _SHOWN:,} more.")
    lines += ["", *(f"Warning: {warning}" for warning in book.warnings)]
    lines.append(f"Valid: {count:,} triangle{'s' * (count != 1)}, {book.cells.height:,} rows.")
    if out:
        lines.append(f"Wrote {out}.")
    for text in lines:
        say(text)


def _write_recipe(files: list[Path], options: ReadOptions, path: Path) -> None:
    from lossbench.ingest.recipe.guess import guess_recipe
    from lossbench.ingest.recipe.text import MOST_LISTED, block_lines, recipe_text
    from lossbench.schemas.storage import write_atomically

    if not files:
        raise InputError("--recipe needs a file to describe. The bundled data needs none.")
    if path.exists():
        raise InputError(f"{path} exists, and may hold your edits. Give --recipe another name.")
    found = guess_recipe(files, options)
    write_atomically(path, recipe_text(found).encode())
    for block in found.blocks[:MOST_LISTED]:
        say("\n".join(block_lines(block)))
    if found.book is None:
        say(f"\nWrote {path}, which does not read the data yet. Edit it, and give it as --config.")
    elif found.guesses or found.skipped:
        say(f"\nWrote {path}, a guess that reads the data. Check it, and give it as --config.")
    else:
        say(f"\nWrote {path}. Give it as --config.\n")


def _summary(triangle: "Triangle") -> str:
    import numpy as np

    from lossbench.schemas.triangle import COUNTS, MEASURES

    first, step = round(triangle.first_age_years * 12), round(triangle.lag_years * 12)
    totals = [
        f"latest {measure} {np.nansum(triangle.latest(measure)):,.0f}"
        for measure in MEASURES
        if triangle.has(measure)
    ]
    for name in COUNTS:
        if (counts := getattr(triangle, name)) is not None:
            latest = np.nansum(np.fmax.reduce(counts, axis=1))
            totals.append(f"{latest:,.0f} claims {name.removesuffix('_count')}")
    if triangle.exposure is not None:
        totals.append(f"exposure {np.nansum(triangle.exposure):,.0f}")
    has_premium = np.isfinite(triangle.premium).any()
    totals.append(f"premium {np.nansum(triangle.premium):,.0f}" if has_premium else "no premium")
    if totals[1:] and (upcoming := triangle.upcoming()):
        totals.append(f"no losses yet in {', '.join(upcoming.origins)}")
    return (
        f"{triangle.label}: origins {triangle.origins[0]} to {triangle.origins[-1]}, ages {first} "
        f"to {first + step * (triangle.shape[1] - 1)} months by {step}; {', '.join(totals)}."
    )

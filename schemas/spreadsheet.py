"""CSV that a spreadsheet can open without running anyone's text as a formula."""

from pathlib import Path

import polars as pl

from lossbench.schemas.storage import write_atomically

# Text that already starts with apostrophes gains one more, so that the step can be undone.
_FORMULA = r"('*(?:\s*[=+\-@]|[\t\r]))"


def neutralise(text: pl.Expr) -> pl.Expr:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return text.str.replace(f"^{_FORMULA}", "'${1}")


def restore(text: pl.Expr) -> pl.Expr:
    """Undo `neutralise`."""
    return text.str.replace(f"^'{_FORMULA}", "${1}")


def csv_bytes(table: pl.DataFrame) -> bytes:
    """UTF-8 CSV with text cells and headers neutralised. Numbers are left alone."""
    texts = pl.col(pl.String, pl.Categorical, pl.Enum)
    safe = table.with_columns(neutralise(texts.cast(pl.String)))
    names = pl.DataFrame({"name": table.columns}).select(neutralise(pl.col("name")))
    safe.columns = names["name"].to_list()
    text = safe.write_csv()
    # Without the mark, Excel reads accents in the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """Write `csv_bytes` whole or not at all."""
    write_atomically(path, csv_bytes(table))

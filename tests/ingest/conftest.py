import re
import shlex

import numpy as np
import pytest
import xlsxwriter

from lossbench.cli import main
from lossbench.ingest.book import read_book
from lossbench.schemas.read_options import ReadOptions


@pytest.fixture
def read(tmp_path):
    """Read a text, with ` / ` between its rows, or a folder of texts by file name."""

    def read(text, **options):
        files = text if isinstance(text, dict) else {"losses": text}
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content.replace(" / ", "\n"))
        return read_book([tmp_path / f"{name}.csv" for name in files], ReadOptions(**options))

    return read


@pytest.fixture
def write(tmp_path):
    """Write a text as a CSV, or texts by sheet as a workbook, with ` / ` between rows."""

    def write(text, name="losses"):
        if isinstance(text, str):
            (path := tmp_path / f"{name}.csv").write_text(text.replace(" / ", "\n"), "utf-8")
            return path
        options = {"strings_to_numbers": True}
        with xlsxwriter.Workbook(path := tmp_path / f"{name}.xlsx", options) as workbook:
            for title, rows in text.items():
                sheet = workbook.add_worksheet(title)
                for number, row in enumerate(rows.split(" / ")):
                    sheet.write_row(number, 0, row.split(","))
        return path

    return write


@pytest.fixture
def validate(tmp_path, capsys):
    """Run the command. Returns all that it said, and the book that it wrote or None."""

    def run(*arguments):
        (out := tmp_path / "canonical.parquet").unlink(missing_ok=True)
        with pytest.raises(SystemExit) as ended:
            main(["validate", *map(str, arguments), "--out", str(out)])
        assert ended.value.code in (0, 2), capsys.readouterr()
        return "".join(capsys.readouterr()), read_book(out) if out.exists() else None

    return run


@pytest.fixture
def follow(validate):
    """Validate a file, then again with the flags that its message gives after these words."""

    def run(path, when, *flags):
        said, _ = validate(path, *flags)
        advice = re.search(rf"{re.escape(when)}, give (--.*?)\.(?: [A-Z]|$)", said, re.MULTILINE)
        assert advice, said
        said, book = validate(path, *flags, *shlex.split(advice[1]))
        assert book and when not in said, said
        return book

    return run


@pytest.fixture(scope="session")
def latest():
    """The sums of a book's latest paid and reported losses; None for one that it lacks."""

    def sums(book):
        return tuple(
            round(sum(np.nansum(one.latest(name)) for one in book.triangles), 2)
            if book.triangles[0].has(name)
            else None
            for name in ("paid", "reported")
        )

    return sums

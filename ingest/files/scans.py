"""Open a large table lazily: its first rows as a grid, and all of them as a scan."""

import codecs
import mmap
import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from lossbench.ingest import limits
from lossbench.ingest.files.grid import Grid, as_texts, frame_grid, tidy
from lossbench.ingest.files.text_files import text_grid
from lossbench.ingest.messages import Messages
from lossbench.schemas.errors import InputError
from lossbench.schemas.read_options import ReadOptions

HEAD_BYTES = 1 << 19
HEAD_ROWS = 5_000
_LOADABLE_BYTES = 50_000_000
_CHUNK = 1 << 24


def is_long(path: Path) -> bool:
    """Whether a file is longer than the head that is read to see what it holds."""
    return path.stat().st_size > HEAD_BYTES


def scanned_frame(frame: pl.LazyFrame, where: str, file: str = "") -> Grid:
    """A frame or Parquet file, of which only the first rows are loaded."""
    head = frame_grid(frame.head(HEAD_ROWS).collect(), where, file)
    return replace(head, scan=as_texts(frame).with_row_index("row", 1))


def head_of_text(path: Path, options: ReadOptions, messages: Messages) -> Grid | None:
    """The first rows of a text file that is longer than those; None if it cannot be scanned."""
    with path.open("rb") as stream:
        data = stream.read(HEAD_BYTES)
    data = data[: data.rfind(b"\n") + 1]
    return text_grid(path, options, messages, data) if data and b"\0" not in data else None


def scanned_text(path: Path, head: Grid, header_row: int, messages: Messages) -> Grid | None:
    """Add the scan of the rows from the header on.

    A file that cannot be scanned faithfully gives None if it is small enough to load: one in a code
    page, or one with both quoted fields and a lone quotation mark, as in `6" pipe`.
    """
    size = path.stat().st_size
    limits.within(size, limits.MAX_LISTING_BYTES, "bytes", str(path))
    if not _is_utf8(path):
        if size <= _LOADABLE_BYTES:
            return None
        messages.warn(
            str(path),
            "it is not UTF-8, so accented letters in its names of lines and companies are lost. "
            "Save it as UTF-8 if those tell any apart.",
        )
    delimiter = head.delimiter or ","
    has_quoted_fields, lone_mark = _quotation_marks(path, delimiter, header_row)
    if lone_mark:
        if size <= _LOADABLE_BYTES:
            return None
        raise InputError(
            f"{path}, row {lone_mark}: a quotation mark is never closed. Remove it, or double it "
            'and quote its field, as in "6"" pipe".'
        )
    # One column more than the head has shows the rows with too many fields.
    width = int(head.columns[-1][1:]) + 2
    scan = pl.scan_csv(
        path.absolute(),
        has_header=False,
        separator=delimiter,
        quote_char='"' if has_quoted_fields else None,
        skip_lines=header_row - 1,
        schema={f"c{index}": pl.String for index in range(width)},
        truncate_ragged_lines=True,
        missing_columns="insert",
        encoding="utf8-lossy",
        glob=False,
    )
    return replace(head, scan=scan.select(tidy(pl.all())).with_row_index("row", header_row))


def _quotation_marks(path: Path, delimiter: str, header_row: int) -> tuple[bool, int | None]:
    """From the header on: whether a quotation mark opens any field and, if so, the first row with a
    mark that has no partner. A scan would take the rows after that one for one field."""
    # The last byte of a byte order mark also comes before a field.
    edge = re.escape(delimiter.encode()) + rb"\n\xbf"
    opens_field = re.compile(rb'"(?<![^%b]")' % edge)
    # Only a field that a mark opens can go on over a line's end.
    paired = re.compile(rb'(?:[^"]*+(?:(?<![^%b"])"[^"]*+"|"[^"\n]*+"))*+[^"]*+' % edge)
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = sum(len(data.readline()) for _ in range(header_row - 1))
        if data.find(b'"', start) < 0 or not opens_field.search(data, start):
            return False, None
        end = found.end() if (found := paired.match(data, start)) else start
        if end == len(data):
            return True, None
        chunks = (data[at : min(at + _CHUNK, end)] for at in range(0, end, _CHUNK))
        return True, 1 + sum(chunk.count(b"\n") for chunk in chunks)


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as stream:
        try:
            while chunk := stream.read(_CHUNK):
                decoder.decode(chunk)
        except UnicodeError:
            return False
    return True

"""Tell whether a `selections.xlsx` has been saved since lossbench wrote it."""

import hashlib
import zipfile
import zlib
from pathlib import Path


def seal(path: Path) -> None:
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = _checksum(archive)


def is_as_written(path: Path) -> bool:
    """Whether the workbook has not been saved since it was sealed."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == _checksum(archive)
    except (OSError, zipfile.BadZipFile, zlib.error):
        return False


def _checksum(archive: zipfile.ZipFile) -> bytes:
    """A hash of the members' checksums. Saving the workbook drops it or makes it wrong."""
    members = [(member.filename, member.CRC, member.file_size) for member in archive.infolist()]
    return hashlib.sha256(repr(members).encode()).hexdigest().encode()

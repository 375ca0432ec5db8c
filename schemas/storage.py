"""Where the workspace is, how a file gets into it whole or not at all, and a file's hash."""

import hashlib
import os
import uuid
from pathlib import Path


def workspace_home() -> Path:
    return Path(os.environ.get("LOSSBENCH_HOME") or ".lossbench").expanduser().absolute()


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

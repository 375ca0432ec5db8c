"""Where the workspace is, and how a file gets into it whole or not at all."""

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

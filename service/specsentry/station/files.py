"""Files in the state folder."""

import hashlib
import os
import re
from pathlib import Path


def file_name(text: str) -> str:
    """A name that is safe on any filesystem, and different for different ids."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,47}", text):
        return text
    readable = re.sub(r"[^A-Za-z0-9_-]", "_", text)[:48]
    return f"{readable}~{hashlib.sha256(text.encode()).hexdigest()[:10]}"


def write_atomically(path: Path, content: bytes) -> None:
    """After a crash or a power cut, the file is either the old one or the new. Raises OSError."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

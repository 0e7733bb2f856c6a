"""Write a file whole or not at all."""

import os
import uuid
from pathlib import Path


def write(path: Path, content: bytes) -> None:
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)

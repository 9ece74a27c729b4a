"""Writing a file so that its name never stands for half of it."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sellthrough.errors import InvalidInput


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields an empty file beside `path`. It takes that name if the block succeeds, and is deleted otherwise."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise InvalidInput(f"{path} is not a regular file")
    part = target.with_name(f".sellthrough-{secrets.token_hex(4)}.part")
    try:
        part.touch(exist_ok=False)
    except OSError as error:
        raise InvalidInput(f"cannot write {path}: {error.strerror}") from None
    try:
        if target.exists():
            shutil.copymode(target, part)
        yield part
        with part.open("rb") as written:
            os.fsync(written.fileno())
        os.replace(part, target)
    finally:
        part.unlink(missing_ok=True)

"""The check that a command's output file is none of its other files."""

import functools
import os
import stat
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sellthrough.cli.options import Handler
from sellthrough.errors import InvalidInput


def _identity(file: Path | int) -> tuple[int, int] | None:
    """The same for every name, link and descriptor of one regular file. None for anything else."""
    with suppress(OSError, ValueError):
        status = os.stat(file if isinstance(file, int) else os.path.realpath(file))
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return None


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    if (identity := _identity(output)) is None:
        return
    for path in inputs:
        if _identity(path) == identity:
            raise InvalidInput(f"writing {output} would overwrite {path}, which this command reads; give another name")
    for name, stream in (("output", sys.__stdout__), ("error", sys.__stderr__)):
        if stream and _identity(stream.fileno()) == identity:
            raise InvalidInput(f"standard {name} already goes to {output}; give each its own file")


def writes(output: str, also_reads: str | None = None) -> Callable[[Handler], Handler]:
    """For a command whose parameter `output` names a file to write. Every other path that it is given is an input.

    Put it above `flags_of`, so that it sees the shared flags too. `also_reads` is a path that is taken as text.
    """

    def decorate(command: Handler) -> Handler:
        @functools.wraps(command)
        def checked(**given: Any) -> None:
            if given[output] is not None:
                inputs = [path for name, path in given.items() if isinstance(path, Path) and name != output]
                check_output(given[output], [*inputs, Path(given[also_reads])] if also_reads else inputs)
            command(**given)

        return checked

    return decorate

"""The JSON values of a file, one at a time: a line each, spread over lines, or the items of one array."""

import json
import re
from collections.abc import Iterator
from typing import Any

from sellthrough.analysis.files import limits
from sellthrough.analysis.files.converter import beyond_doubt
from sellthrough.analysis.files.text import TextFile
from sellthrough.errors import InvalidInput
from sellthrough.sale.events.decoding import check_nesting
from sellthrough.sale.limits import NESTING

_decode = json.JSONDecoder(parse_float=beyond_doubt, parse_constant=lambda _: None).raw_decode  # numbers stay exact
_BETWEEN_VALUES = re.compile(r"(?:[\s,\[\]\x1a\x1e]+|(?:#|//|```)[^\n]*\n)*+")


def is_json(file: TextFile) -> bool:
    return bool(re.match(r"(?:\[\s*)*[{\x1e]|\[[\s\[\]]*$", file.start))


def value_at(text: str, start: int) -> tuple[Any, int]:
    """A value, and where it ends. Raises `ValueError`, of which `InvalidInput` is one."""
    try:
        value, end = _decode(text, start)
    except RecursionError:
        raise InvalidInput(f"the JSON is nested deeper than the limit of {NESTING}") from None
    if end - start > 2 * NESTING:
        check_nesting(text[start:end])
    return value, end


def json_values(file: TextFile, counted: bool = False) -> Iterator[tuple[int, Any]]:
    """Each with the line that it starts on. The brackets and commas of an array count as space between its items."""
    texts, text, at, line, open_arrays = file.texts(counted), "", 0, 1, 0
    has_more = True

    def read_on() -> bool:
        """At least doubles what is at hand, so that a long value is not parsed again for every piece of it."""
        nonlocal text, at
        parts = [text[at:]]
        while sum(map(len, parts[1:])) <= len(parts[0]) and (piece := next(texts, None)) is not None:
            parts.append(piece)
        text, at = "".join(parts), 0
        return len(parts) > 1

    while True:
        between = _BETWEEN_VALUES.match(text, at)
        assert between is not None
        line, at = line + between[0].count("\n"), between.end()
        open_arrays += between[0].count("[") - between[0].count("]")
        if open_arrays > NESTING:
            raise file.error(line, f"the JSON is nested deeper than the limit of {NESTING}")
        try:
            value, end = value_at(text, at)
        except json.JSONDecodeError as error:
            if len(text) - at > limits.RECORD_CHARS:
                advice = "write one record a line, as `jq -c '.orders[]'` does"
                cause = f"one JSON value is longer than the limit of {limits.RECORD_CHARS:,} characters; {advice}"
                raise file.error(line, cause) from None
            is_in_last_line = "\n" not in text[error.pos :]
            if is_in_last_line and has_more:
                has_more = read_on()
                continue
            if not is_in_last_line or (text[at:].strip() and not text.startswith("{", at)):
                raise file.error(line + text.count("\n", at, error.pos), f"this is not JSON ({error.msg})") from None
            if counted and (text[at:].strip("` \n") or open_arrays > 0 or file.is_cut):
                file.warn_of_cut()
            return
        except ValueError as error:
            raise file.error(line, error) from None
        yield line, value
        line, at = line + text.count("\n", at, end), end

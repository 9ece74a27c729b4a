"""Dead letters as JSON, and the JSON Lines file in which a user mends them."""

import base64
import json
from pathlib import Path
from typing import Any

import msgspec

from sellthrough.analysis.files.text import Reading, TextFile
from sellthrough.errors import InvalidInput
from sellthrough.sale.times import rfc3339
from sellthrough.streams.tools.dead_letters.letters import Letter, Place


def as_text(data: bytes) -> str | None:
    """None for what is not text."""
    try:
        return None if b"\0" in data else data.decode()
    except UnicodeDecodeError:
        return None


def _text_or_base64(name: str, data: bytes | None) -> dict[str, str | None]:
    if data is None or as_text(data) is not None:
        return {name: data if data is None else data.decode()}
    return {f"{name}_base64": base64.b64encode(data).decode()}


def letter_document(letter: Letter) -> dict[str, Any]:
    return {
        "place": str(letter.place),
        "group": letter.group_id,
        "read_at": rfc3339(letter.at_ms),
        "reason": letter.reason,
        "truncated": letter.truncated,
        **_text_or_base64("key", letter.key),
        **_text_or_base64("value", letter.value),
    }


def _is_object_on_one_line(text: str) -> bool:
    try:
        return text[:1] + text[-1:] == "{}" and text.isprintable() and isinstance(msgspec.json.decode(text), dict)
    except (msgspec.DecodeError, RecursionError):
        return False


def letter_line(letter: Letter) -> bytes:
    """A value that is a JSON object stands as it is, to be edited without escapes and to keep its numbers' digits."""
    document = letter_document(letter)
    if _is_object_on_one_line(document.get("value") or ""):
        value = document.pop("value")
        return f'{json.dumps(document)[:-1]}, "value": {value}}}\n'.encode()
    return f"{json.dumps(document)}\n".encode()


class _MendedLine(msgspec.Struct):
    place: str
    value: msgspec.Raw = msgspec.Raw()
    value_base64: bytes | None = None
    truncated: bool = False

    def record_value(self) -> bytes:
        given = b"" if bytes(self.value) == b"null" else bytes(self.value)
        if self.truncated:
            raise InvalidInput('the letter is truncated; complete its value and set "truncated" to false')
        if bool(given) == (self.value_base64 is not None):
            raise InvalidInput("give either value or value_base64")
        return self.value_base64 or (msgspec.json.decode(given, type=str).encode() if given[:1] == b'"' else given)


def read_mended(path: Path, reading: Reading) -> dict[Place, bytes]:
    """The value to send in place of each letter."""
    file, values = TextFile(path, reading), dict[Place, bytes]()
    for number, text in enumerate(file.lines(), 1):
        if not text.strip():
            continue
        try:
            line = msgspec.json.decode(text, type=_MendedLine)
            if (place := Place.parse(line.place)) in values:
                raise InvalidInput(f"{place} is in the file twice")
            values[place] = line.record_value()
        except InvalidInput as error:
            raise file.error(number, error) from None
        except (msgspec.DecodeError, RecursionError) as error:
            raise file.error(number, f"{error}; each line must be one letter, as --export writes it") from None
    if file.is_cut or not values:
        raise InvalidInput(f"{path} is cut off" if file.is_cut else f"{path} holds no letters")
    return values

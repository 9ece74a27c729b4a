"""Records as `kcat -J`, `rpk topic consume` and `kafka-console-consumer` print them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from sellthrough.analysis.files.json_values import value_at
from sellthrough.analysis.files.text import TextFile

_TIMESTAMP = re.compile(r"(?:CreateTime|LogAppendTime):(\d+)")
_CONSOLE_LINE = re.compile(r"(?:CreateTime|LogAppendTime):-?\d|NO_TIMESTAMP|[^\t\n{]*\t\{.*\}[ \t]*$", re.MULTILINE)
_MOST_BRACES_BEFORE_VALUE = 5  # keys and headers can be JSON too


class KafkaRecord(NamedTuple):
    topic: str | None  # without its prefix
    timestamp: object
    value: dict[str, Any] | None  # None unless it is a JSON object


def _object_in(text: object) -> dict[str, Any] | None:
    if isinstance(text, str):
        with suppress(ValueError):
            text = text.lstrip("\ufeff").strip()
            value, end = value_at(text, 0)
            return value if isinstance(value, dict) and end == len(text) else None
    return text if isinstance(text, dict) else None


def in_envelope(document: dict[str, Any]) -> KafkaRecord | None:
    """None unless this is a dump's description of a record."""
    if "payload" in document and "topic" in document:
        value = document["payload"]
    elif {"offset", "partition"} <= document.keys() and ("value" in document or "timestamp" in document):
        value = document.get("value")  # rpk leaves a tombstone's out
    elif "topic" in document and "value" in document and "timestamp" in document:
        value = document["value"]
    else:
        return None
    if not (own := _object_in(value)) and "product_id" in document:  # an event that merely says where it was read
        return None
    topic = str(document["topic"]).rpartition(".")[2] if "topic" in document else None
    return KafkaRecord(topic, document.get("ts", document.get("timestamp")), own)


def is_console_dump(file: TextFile) -> bool:
    return bool(_CONSOLE_LINE.match(file.start) or re.search(r"^CreateTime:\d+.*\{", file.start[:2_000], re.MULTILINE))


def console_records(file: TextFile, counted: bool) -> Iterator[tuple[int, KafkaRecord]]:
    """A line has the timestamp, perhaps the partition, offset, headers and key, and last the value."""
    for number, line in enumerate(file.lines(counted), 1):
        if line.strip() and not line.startswith("Processed a total of"):
            timestamp, value, start = _TIMESTAMP.match(line), None, -1
            for _ in range(_MOST_BRACES_BEFORE_VALUE):
                if value is None and (start := line.find("{", start + 1)) >= 0:
                    value = _object_in(line[start:])
            yield number, KafkaRecord(None, timestamp and timestamp[1], value)

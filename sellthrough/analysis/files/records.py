"""Rows from JSON: flat or nested objects, and dumps of Kafka's topics."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from sellthrough.analysis.files.json_values import json_values
from sellthrough.analysis.files.kafka_dumps import KafkaRecord, console_records, in_envelope, is_console_dump
from sellthrough.analysis.files.roles import ColumnFinder, LeftOut, Row, plain_name
from sellthrough.analysis.files.text import TextFile
from sellthrough.errors import shown

MOST_NAMES_LISTED = 100
_WRAPPERS = {"properties", "params", "attributes", "data", "payload", "body", "value", "fields", "source", "detail"}
_WRAPPERS |= {"event", "eventdata", "eventproperties", "ecommerce", "order", "product", "item", "lineitem", "node"}
_EVENTS_BY_TOPIC = {"arrivals": "arrival", "offers": "arrival", "purchases": "buy"}
_TOPICS_WITHOUT_INPUT = {"results", "dead-letters", "journal", "forwarded", "lookups", "lookup-answers"}


def _flattened(document: dict[str, Any]) -> dict[str, Any]:
    """Null is absent. Only the fields of a mere wrapper keep their own names: a `shipping.price` is no price.

    >>> _flattened({"user": {"id": 7}, "properties": {"sku": "a"}})
    {'user.id': 7, 'properties.sku': 'a', 'sku (in properties)': 'a'}
    """
    flat = {name: value for name, value in document.items() if value is not None and not isinstance(value, dict)}
    for name, value in document.items():
        if isinstance(value, dict):
            inner = _flattened(value)
            flat |= {f"{name}.{own}": inner[own] for own in inner}
            if plain_name(name) in _WRAPPERS:
                flat |= {f"{own} (in {name})": inner[own] for own in inner}
    return flat


class Records:
    """Like a `Table`, but that each object has its own names for its fields."""

    def __init__(self, file: TextFile, finder: ColumnFinder, left_out: LeftOut) -> None:
        self.file, self._finder, self._left_out = file, finder, left_out
        self.usual_decimal = "."
        self.format = "kafka-console-consumer's output" if is_console_dump(file) else "JSON"
        self.headings: dict[str, str] = {}  # by role: the first field that had it
        self._other_names: dict[str, None] = {}
        self._names_by_role = lru_cache(maxsize=256)(self._match)

    @property
    def unused(self) -> list[str]:
        return [name for name in self._other_names if name not in self.headings.values()]

    def _match(self, names: tuple[str, ...]) -> dict[str, str]:
        matched = {role: names[place] for role, place in self._finder.places(names).items() if place < len(names)}
        self.headings = matched | self.headings
        if len(self._other_names) < MOST_NAMES_LISTED:
            self._other_names |= dict.fromkeys(
                name for name in names[:MOST_NAMES_LISTED] if name not in matched.values()
            )
        return matched

    def rows(self, counted: bool = False) -> Iterator[tuple[int, Row]]:
        file = self.file
        for number, document in console_records(file, counted) if is_console_dump(file) else json_values(file, counted):
            if isinstance(document, dict) and (record := in_envelope(document)):
                self.format, document = "a JSON dump of Kafka's topics", record
            if isinstance(document, KafkaRecord):
                rows = self._rows_of_record(document, file.place(number) if counted else None)
            elif isinstance(document, dict):
                rows = self._rows_of(document)
            else:
                raise file.error(number, f"a JSON object is needed, not {shown(document)}")
            for row in rows:
                yield number, row

    def _rows_of_record(self, record: KafkaRecord, place: str | None) -> list[Row]:
        if record.value is None or record.topic in _TOPICS_WITHOUT_INPUT:
            if place:
                is_own = record.topic in _TOPICS_WITHOUT_INPUT
                self._left_out.add(f"the topic {record.topic} holds no input" if is_own else "not a JSON object", place)
            return []
        known = {"time": record.timestamp, "event": _EVENTS_BY_TOPIC.get(record.topic or "")}
        known = {role: value for role, value in known.items() if value is not None}
        self.headings = {
            role: f"the record's {'timestamp' if role == 'time' else 'topic'}" for role in known
        } | self.headings
        return [known | row for row in self._rows_of(record.value)]

    def _rows_of(self, document: dict[str, Any]) -> list[Row]:
        """One row, or one for each of the events or items in a list inside it, with what they share."""
        has_objects = any(value is None or isinstance(value, dict) for value in document.values())
        flat = _flattened(document) if has_objects else document
        names = self._names_by_role(tuple(flat))
        own = {role: flat[name] for role, name in names.items() if flat[name] != ""}
        own |= {f"{role} heading": names[role] for role in ("price", "total") if role in own}  # it may say "cents"
        lists = [value for value in flat.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
        inner = self._rows_of_likeliest(lists, own) if lists else None
        return [_with_outer(row, own, len(inner)) for row in inner] if inner else [own]

    def _rows_of_likeliest(self, lists: list[list[Any]], outer: Row) -> list[Row] | None:
        """An order can list its products again in its shipments and refunds, but deeper down."""
        first_role = self._finder.needed[0]
        if first_role in outer and ("event" in outer or first_role != "product"):
            return None
        telling = {"event", "time"} if first_role in outer else {first_role}
        lists.sort(key=lambda items: telling.isdisjoint(self._finder.places(list(_flattened(items[0])))))
        for items in lists:
            rows = [row for item in items if isinstance(item, dict) for row in self._rows_of(item)]
            if any(telling <= row.keys() for row in rows):
                return rows
        return None


def _with_outer(inner: Row, outer: Row, siblings: int) -> Row:
    """The amounts around several items are the whole order's, and an item's `type` is not an event."""
    not_shared = {"price", "total"} if siblings > 1 or "price" in inner or "total" in inner else set()
    not_shared |= {"quantity"} if siblings > 1 else set()
    is_item = "time" not in inner and not outer.keys().isdisjoint(("event", "order", "status", "currency", "total"))
    return {role: cell for role, cell in outer.items() if role not in not_shared} | {
        role: cell for role, cell in inner.items() if not (is_item and role in ("event", "status"))
    }

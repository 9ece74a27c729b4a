"""The term `prior`: an earlier sale's offers and sales at each price, for a new sale to start from."""

from collections.abc import Mapping

from sellthrough.errors import InvalidInput
from sellthrough.sale import fields, limits
from sellthrough.sale.terms.kinds import TEXT, WHOLE, Kind, Wire, read_price, write_price

PriorCounts = tuple[tuple[int, int, int], ...]  # price, offers, sales


def _read(name: str, value: object, currency: str) -> PriorCounts:
    if not isinstance(value, list | tuple) or not all(isinstance(row, Mapping) for row in value):
        raise InvalidInput(f"{name} must be a list of objects with price, offers and sales, as in a sale's status")
    if len(value) > limits.LADDER_RUNGS:
        raise InvalidInput(f"{name} may hold {limits.LADDER_RUNGS:,} prices, not {len(value):,}")
    counts = []
    for row in value:
        offers = fields.whole(f"{name}: offers", row.get("offers"), 0, limits.COUNT)
        sales = fields.whole(f"{name}: sales", row.get("sales"), 0, offers)
        counts.append((read_price(f"{name}: price", row.get("price"), currency), offers, sales))
    return tuple(counts)


def _write(counts: PriorCounts, currency: str) -> object:
    return [
        {"price": write_price(price, currency), "offers": offers, "sales": sales} for price, offers, sales in counts
    ]


_SCHEMA = {"type": "array", "items": {"type": "object", "required": ["price", "offers", "sales"]}}
ROW_TYPES = {"price": TEXT, "offers": WHOLE, "sales": WHOLE}
_AVRO_FIELDS = [{"name": name, "type": wire.avro} for name, wire in ROW_TYPES.items()]
_ROWS = {"type": "array", "items": {"type": "record", "name": "PriorPrice", "fields": _AVRO_FIELDS}}
_WIRE = Wire(_ROWS, "repeated PriorPrice")
PRIOR = Kind(_read, None, _WIRE, "list[PriceCounts]", "Sequence[Mapping[str, object]]", _write, _SCHEMA)

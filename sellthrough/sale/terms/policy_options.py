"""The term `policy_options`: settings for a policy of one's own, from a mapping or from text: `cut=0.02,floor=5`."""

import json
import re
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real

from sellthrough.errors import InvalidInput, shown
from sellthrough.sale import fields, limits
from sellthrough.sale.terms.kinds import TEXT, Kind

Option = bool | int | float | str
OptionPairs = tuple[tuple[str, Option], ...]

_NAME = re.compile(rf"[^\W\d][\w.-]{{0,{limits.FIELD_NAME_CHARS - 1}}}")
_PAIR = re.compile(rf'\s*({_NAME.pattern})\s*=\s*+("(?:[^"\\]|\\.)*+"|[^,="]*+)\s*(?:,|\Z)')
_NUMBER = re.compile(r"[+-]?(((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_BOOLEANS = {"true": True, "false": False}


def options_text(options: object) -> object:
    """A mapping as text, in which the journal keeps numbers apart from text. Anything else is left as it is.

    >>> options_text({"floor": 5, "cut": 0.02, "size": "5", "mode": "slow"})
    'cut=0.02,floor=5,mode=slow,size="5"'
    """
    if not isinstance(options, Mapping) or not all(_NAME.fullmatch(str(name)) for name in options):
        return options
    texts = {str(name): _value_text(value) for name, value in options.items() if value is not None}
    return options if None in texts.values() else ",".join(f"{name}={texts[name]}" for name in sorted(texts))


def _value_text(value: object) -> str | None:
    if isinstance(value, str):
        is_plain = _NAME.fullmatch(value) and not _NUMBER.fullmatch(value) and value.lower() not in _BOOLEANS
        return value if is_plain else json.dumps(value, ensure_ascii=False)
    text = str(value).lower()
    is_number = isinstance(value, Real | Decimal) and _NUMBER.fullmatch(text)
    return text if is_number or text in _BOOLEANS else None


def _read_value(name: str, text: str) -> Option:
    if _NUMBER.fullmatch(text):
        is_whole = text.lstrip("+-").isdigit()
        return fields.whole(name, text, -(2**63), 2**63 - 1) if is_whole else float(fields.number(name, text))
    if text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    try:
        text = json.loads(text) if text.startswith('"') else text
    except ValueError:
        raise InvalidInput(f"{name} must be quoted as in JSON, not {shown(text)}") from None
    return text and fields.identifier(name, text)


def _read(name: str, value: object, currency: str) -> OptionPairs | None:
    if not isinstance(text := options_text(value), str):
        raise InvalidInput(f"{name} must map names such as max_cut to text, numbers or booleans, not {shown(value)}")
    options: dict[str, Option] = {}
    while text.strip():
        if not (pair := _PAIR.match(text)):
            raise InvalidInput(f'{name} must be written like cut=0.02,sizes="S,M"; cannot read {shown(text)}')
        if pair[1] in options:
            raise InvalidInput(f"{name} has {pair[1]} twice")
        if len(options) == limits.POLICY_OPTIONS:
            raise InvalidInput(f"{name} may hold at most {limits.POLICY_OPTIONS} options")
        options[pair[1]], text = _read_value(f"{name}: {pair[1]}", pair[2].strip()), text[pair.end() :]
    return tuple(sorted(options.items())) or None


# fmt: off
OPTIONS: Kind[OptionPairs | None] = Kind(
    _read, "OPTIONS", TEXT, "dict[str, bool | int | float | str]", "Mapping[str, Number | np.bool_] | str",
    write=lambda pairs, _: dict(pairs or ()), suffix="_pairs", example="cut=0.02,floor=5",
    schema={"type": ["object", "string"], "additionalProperties": {"type": ["string", "number", "boolean", "null"]}},
)
# fmt: on

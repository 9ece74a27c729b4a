"""The form for a sale's terms: from terms to its fields' texts and back, with each refusal beside its field."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any

from sellthrough.analysis.files.typed import typed_term
from sellthrough.errors import InvalidInput, shown
from sellthrough.gateway.console import wording
from sellthrough.gateway.console.term_fields import FIELDS, POLICIES_IN_WORDS, help_for
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.terms import Terms, kinds
from sellthrough.sale.terms.policy_options import OPTIONS, options_text
from sellthrough.sale.terms.price_rules import fixed_price
from sellthrough.sale.terms.reading import TERMS, applies_to, opening_terms, written_terms
from sellthrough.sale.times import duration_text, to_datetime, wall_ms

WHOLE_FORM = ""  # stands for a field's name, where an error is about none
_DEFAULTS = Terms(stock=1, buyers=1, max_price=1)


def _text(name: str, value: Any, zone: tzinfo) -> str:
    kind = TERMS[name].kind
    if value is None or value is False:
        return ""
    if kind is kinds.MOMENT:
        return f"{to_datetime(round(1000 * value)).astimezone(zone):%Y-%m-%dT%H:%M:%S}".removesuffix(":00")
    if kind is kinds.PRICE_LIST:
        return "; ".join(value)
    if kind is OPTIONS:
        return str(options_text(value))
    if kind is kinds.DURATION:
        if value != int(value):
            return f"{value:.15g}s"
        size, unit = next(unit for unit in ((86_400, "d"), (3_600, "h"), (60, "m"), (1, "s")) if value % unit[0] == 0)
        return f"{int(value) // size}{unit}"
    return "yes" if value is True else f"{value:.15g}" if isinstance(value, float) else str(value)


def texts_of(terms: Terms, zone: tzinfo) -> dict[str, str]:
    written = written_terms(terms)
    return {name: _text(name, written[name], zone) for name in FIELDS}


def texts_for_next_sale(terms: Terms, zone: tzinfo) -> dict[str, str]:
    """Without its times, and without bounds that only followed the usual price, so that they follow a new one."""
    texts = texts_of(terms, zone) | {"starts_at": "", "ends_at": ""}
    if terms.usual_price:
        by_default = opening_terms(
            {"stock": 1, "buyers": 1, "currency": terms.currency, "usual_price": texts["usual_price"]}
        )
        texts |= {name: "" for name in ("min_price", "max_price") if getattr(terms, name) == getattr(by_default, name)}
    return texts


def terms_in_words(terms: Terms, zone: tzinfo) -> dict[str, str]:
    """Those that are set, by name."""
    words = {}
    for name in FIELDS:
        kind, value = TERMS[name].kind, TERMS[name].of(terms)
        if value is None or not applies_to(terms.policy, name) or (name, value) in (("seed", 0), ("hold", False)):
            continue
        if kind is kinds.MOMENT:
            words[name] = wording.moment(value, zone)
        elif kind is kinds.DURATION:
            from_end = name == "cancel_window" and terms.cancel_window_from_end
            words[name] = duration_text(value / 1000) + (" from the end" if from_end else "")
        elif kind.metavar == "PRICE":
            words[name] = wording.money(value, terms.currency)
        elif kind.metavar == "N":
            words[name] = wording.count(value)
        else:
            words[name] = _text(name, kind.write(value, terms.currency), zone)
    return words


def fixed_price_in_words(terms: Terms) -> str | None:
    """None where the policy learns."""
    if not terms.is_fixed:
        return None
    price = wording.money(fixed_price(terms), terms.currency)
    return f"Every new offer will be at {price} {terms.currency}."


def _moment(name: str, text: str, zone: tzinfo) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InvalidInput(f"{name} must be a date and a time, not {shown(text)}") from None
    if moment.tzinfo:
        return moment
    if zone.utcoffset(moment) != zone.utcoffset(moment.replace(fold=1)):
        raise InvalidInput(f"{name} falls in the hour in which the clocks change in {zone}; choose another time")
    return moment.replace(tzinfo=zone)


@dataclass
class TermsForm:
    texts: Mapping[str, str]  # as typed, by the terms' names
    zone: tzinfo
    before: Mapping[str, str] | None = None  # for a change: the texts that the form first showed
    errors: dict[str, str] = field(default_factory=dict)

    def text(self, name: str) -> str:
        return self.texts.get(name, "")

    def is_locked(self, name: str) -> bool:
        return self.before is not None and TERMS[name].fixed_at_open

    def help(self, name: str) -> str:
        return "This cannot change during a sale." if self.is_locked(name) else help_for(TERMS[name])

    def is_changed(self, name: str) -> bool:
        if not self.text(name).strip() and not self._is_for_its_policy(name):
            return False  # it goes with the old policy
        return not self.is_locked(name) and self.text(name).strip() != (self.before or {}).get(name, "")

    def _is_for_its_policy(self, name: str) -> bool:
        return self.text("policy") not in POLICIES or applies_to(self.text("policy"), name)

    def compare_with(self, terms: Terms, sent_earlier: Collection[str]) -> None:
        """After Back, the form still holds what it first showed. What was edited is compared with the terms of now."""
        assert self.before is not None
        edited = {name for name in FIELDS if self.is_changed(name) or name in sent_earlier}
        if "policy" in edited:  # a policy's own terms went with it
            edited |= {name for name in FIELDS if TERMS[name].only_with and self._is_for_its_policy(name)}
        now = texts_of(terms, self.zone)
        self.before = {**self.before, **{name: now[name] for name in edited}}

    def has_something_to_show(self, names: Collection[str]) -> bool:
        """Whether a group of fields has an error, or something that the seller typed."""
        typed = (name for name in names if self.is_changed(name) and self.text(name) != getattr(_DEFAULTS, name, None))
        return any(typed) or not self.errors.keys().isdisjoint(names)

    @staticmethod
    def input_type(name: str) -> str:
        kind = TERMS[name].kind
        if "enum" in kind.schema or kind is kinds.POLICY:
            return "choice"
        return "time" if kind is kinds.MOMENT else "flag" if kind is kinds.FLAG else "text"

    @staticmethod
    def choices(name: str) -> list[tuple[str, str]]:
        """The default first."""
        values = sorted(
            POLICIES if name == "policy" else TERMS[name].kind.schema["enum"],
            key=lambda value: value != TERMS[name].of(_DEFAULTS),
        )
        return [(value, f"{value}: {words}" if (words := POLICIES_IN_WORDS.get(value)) else value) for value in values]

    def refuse(self, reason: str) -> None:
        """Set a refusal beside the first field that it names, and call the fields by their labels."""
        named = wording.TERM_NAME.search(reason)
        self.errors.setdefault(named[0] if named else WHOLE_FORM, wording.sentence(reason))

    def changed_terms(self, currency: str | None = None, also: Collection[str] = ()) -> dict[str, Any]:
        """As a command carries them. Each field is checked on its own, so that all their errors show at once."""
        try:
            currency = currency or kinds.read_currency(self.text("currency").strip() or "USD")
        except InvalidInput:
            currency = "USD"  # to check the prices with; its own field gets the error
        given = {}
        for name in FIELDS:
            if not (self.is_changed(name) or (name in also and self.text(name).strip())):
                continue
            try:
                given[name] = self._value(name, currency)
                TERMS[name].kind.read(name, given[name], currency)
            except InvalidInput as error:
                self.refuse(str(error))
        return given

    def _value(self, name: str, currency: str) -> object:
        kind, text = TERMS[name].kind, self.text(name).strip()
        if not text and kind is not OPTIONS:
            raise InvalidInput(f"{name} cannot be removed during a sale, only changed")
        if kind is kinds.MOMENT:
            moment = _moment(name, text, self.zone)
            if name == "ends_at" and moment <= to_datetime(wall_ms()):
                raise InvalidInput("ends_at has passed")
            return moment.isoformat()
        if kind is kinds.DURATION and re.fullmatch(r"[\d.,\s]+(e[+-]?\d+)?", text, re.IGNORECASE):
            number = text if len(text) < 10 else "14"
            raise InvalidInput(f"{name} needs a unit: {number}d for days, {number}h, {number}m or {number}s")
        return True if kind is kinds.FLAG else typed_term(name, text, lambda: currency)

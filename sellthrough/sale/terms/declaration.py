"""What is said of a term where it is declared."""

from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, get_args, get_type_hints

from sellthrough.sale.terms.kinds import Kind

OWN_POLICY = "a policy of your own"  # for `only_with`: any that is not built in


class Group(Enum):
    """A part of the console's form."""

    SALE = "The sale"
    PRICES = "How prices are chosen"
    ORDERS = "Offers, carts and orders"
    SPECIALISTS = "For specialists"


@dataclass(frozen=True)
class Term:
    """One term. Its flag, keyword, catalogue column, form field, status key, schemas and docs are made from this."""

    number: int  # in Protobuf, for good; a new term takes one above the highest
    label: str  # its name for a seller
    kind: Kind[Any]
    group: Group
    meaning: str  # whole sentences, with other terms' names in backticks
    _: KW_ONLY
    default: str = ""  # in words
    see: str = ""  # a link from the docs' table
    fixed_at_open: bool = False
    only_with: str | None = None  # a policy; under any other the term is refused
    in_force: str | None = None  # the attribute of `Terms` that the status shows, if the default has to be worked out
    attribute: str = ""  # its name in `Terms`, and so in storage; `declared_in` fills it in

    @cached_property
    def name(self) -> str:
        return self.attribute.removesuffix(self.kind.suffix)

    def of(self, terms: object) -> Any:
        """Its value in a sale, or None if the seller left it out."""
        return getattr(terms, self.attribute)


def declared_in(struct: type) -> list[Term]:
    """In the order of its fields."""
    hints = get_type_hints(struct, include_extras=True)
    return [replace(it, attribute=name) for name in hints for it in get_args(hints[name]) if isinstance(it, Term)]

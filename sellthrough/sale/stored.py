"""`Terms` and `Ledger` as a running sale has them, and as they are stored: with a field for each term and each piece
of saved state that a policy declares. Policies reach those fields through `Term.of` and `SavedState.of`.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from sellthrough.policies import POLICIES
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.terms import Terms

Declared = TypeVar("Declared", bound=Any)


def _once_each(declared: Iterable[Declared], taken: Iterable[str]) -> tuple[Declared, ...]:
    """Related policies may share a term or a saved state, but two different ones may not share a name."""
    by_name: dict[str, Declared | None] = dict.fromkeys(name.removesuffix("_ms") for name in taken)
    for one in declared:
        if by_name.setdefault(one.name, one) is not one:
            raise ImportError(f"a policy declares {one.name!r}, which the sale or another policy already has")
    return tuple(one for one in by_name.values() if one is not None)


POLICY_TERMS = _once_each(
    (term for policy in POLICIES.values() for term in policy.own_terms), [*dir(Terms), "add_stock", "action"]
)
_SAVED_STATES = _once_each((state for policy in POLICIES.values() for state in policy.saved_states), dir(Ledger))

if TYPE_CHECKING:
    StoredTerms = Terms
    StoredLedger = Ledger
else:
    StoredTerms = msgspec.defstruct(
        "StoredTerms",
        [(term.attribute, term.kind.stored_type | None, None) for term in POLICY_TERMS],
        bases=(Terms,),
        module=__name__,
    )
    StoredLedger = msgspec.defstruct(
        "StoredLedger",
        [("terms", StoredTerms), *((state.name, state.stored_type | None, None) for state in _SAVED_STATES)],
        bases=(Ledger,),
        module=__name__,
    )

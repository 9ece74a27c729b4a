"""`Terms` and `Ledger` as a running sale has them, and as they are stored: with a field for each term and each piece
of saved state that a policy declares. Policies reach those fields through `Term.of` and `SavedState.of`.
"""

from typing import TYPE_CHECKING

import msgspec

from sellthrough.policies import POLICIES
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.terms import Terms

# By name, since related policies share theirs.
POLICY_TERMS = tuple({term.name: term for policy in POLICIES.values() for term in policy.own_terms}.values())
_SAVED_STATES = {state.name: state for policy in POLICIES.values() for state in policy.saved_states}.values()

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

"""The terms that can be typed, as the fields of a form."""

import re

from sellthrough.sale.terms import Terms, kinds
from sellthrough.sale.terms.declaration import Group, Term, declared_in

POLICIES_IN_WORDS = {
    "capped-ucb": "learns price by price",
    "adaptive": "learns one demand curve",
    "fixed": "one price, which you set",
    "capped-ucb-paper": "as in the research paper",
}

FIELDS = {term.name: term for term in declared_in(Terms) if term.kind.metavar}
GROUPS = {group.value: {name: term for name, term in FIELDS.items() if term.group is group} for group in Group}
_EXAMPLES = {kinds.PRICE_LIST: "19.99; 24.99; 29.99", kinds.MOMENT: ""}  # where a form differs from a flag


def help_for(term: Term) -> str:
    example = _EXAMPLES.get(term.kind, term.kind.example)
    default = "" if term.kind is kinds.POLICY or "enum" in term.kind.schema else term.default  # a menu is never empty
    words = term.meaning + f" Such as {example}." * bool(example) + f" If empty: {default}." * bool(default)
    return re.sub(r"`(\w+)`", lambda name: f"“{FIELDS[name[1]].label}”", words)

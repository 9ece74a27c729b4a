"""Which revision of the rules makes the decisions. The journal records it, so that old decisions can be verified."""

from sellthrough.sale.policy import BUILT_IN, POLICIES

RULES = "rules"
RULES_REVISION = 4  # analysis/replay/older_rules.py has what the earlier ones did otherwise


def current_revisions() -> dict[str, int]:
    """Of the rules, and by name of the built-in policies and of the others that have been used. 1 is left out."""
    if not BUILT_IN.keys() <= POLICIES.revisions.keys():
        for name in BUILT_IN:
            POLICIES.named(name)
    return {RULES: RULES_REVISION} | {name: number for name, number in POLICIES.revisions.items() if number > 1}

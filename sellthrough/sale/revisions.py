"""Which revision of the rules makes the decisions. The journal records it, so that old decisions can be verified."""

from collections.abc import Mapping

from sellthrough.policies import POLICIES

RULES = "rules"
# 1: an order was forgotten `cancel_window` after its offer, and an item from an earlier sale was not restocked.
RULES_REVISION = 2

Revisions = Mapping[str, int]  # by name; what is absent is at revision 1


def current_revisions() -> dict[str, int]:
    """Of the rules, and of each policy by its name."""
    return {RULES: RULES_REVISION} | {name: policy.revision for name, policy in POLICIES.items() if policy.revision > 1}

"""Which revision of the rules makes the decisions. The journal records it, so that old decisions can be verified."""

from collections.abc import Mapping

from sellthrough.policies import POLICIES

RULES = "rules"
# 1: an order was forgotten `cancel_window` after its offer, and an item from an earlier sale was not restocked.
# 2: a product remembered its last 16 commands alone, however recent the others were.
RULES_REVISION = 3

Revisions = Mapping[str, int]  # by name; what is absent is at revision 1


def current_revisions() -> dict[str, int]:
    """Of the rules, and of each policy by its name."""
    return {RULES: RULES_REVISION} | {name: policy.revision for name, policy in POLICIES.items() if policy.revision > 1}

"""Which revision of the rules makes the decisions. The journal records it, so that old decisions can be verified."""

from collections.abc import Mapping

RULES = "rules"
# 1: an order was forgotten `cancel_window` after its offer, and an item from an earlier sale was not restocked.
RULES_REVISION = 2

Revisions = Mapping[str, int]  # by name; what is absent is at revision 1


def current_revisions() -> dict[str, int]:
    return {RULES: RULES_REVISION}

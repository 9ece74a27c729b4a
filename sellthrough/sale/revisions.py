"""Which revision of the rules makes the decisions. The journal records it, so that old decisions can be verified."""

from sellthrough.policies import POLICIES

RULES = "rules"
RULES_REVISION = 4  # analysis/replay/older_rules.py has what the earlier ones did otherwise


def current_revisions() -> dict[str, int]:
    """Of the rules, and of each policy by its name."""
    return {RULES: RULES_REVISION} | {name: policy.revision for name, policy in POLICIES.items() if policy.revision > 1}

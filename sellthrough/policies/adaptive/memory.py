"""The saved state of `adaptive`."""

import msgspec

from sellthrough.policies.base import SavedState


class Evidence(msgspec.Struct, array_like=True, gc=False):
    """The offers and sales at one price. Counts are fractions, because old ones fade."""

    offers: float = 0.0
    sales: float = 0.0
    pending: float = 0.0  # offers whose answer may still come
    unanswered: int = 0
    new_offers: int = 0  # this and the next: since the last plan
    new_sales: int = 0


class ShiftTest(msgspec.Struct, array_like=True):
    """A running test that demand has shifted one way, with each price's offers and sales since its score left zero."""

    score: float = 0.0
    since: dict[int, tuple[float, int]] = msgspec.field(default_factory=dict)


class Memory(msgspec.Struct):
    """All that the policy saves."""

    random: int
    evidence: dict[int, Evidence]
    high: int = 0  # the plan: two prices, and how many more offers or sales it lasts
    low: int = 0
    low_chance: float = 1.0
    offers_left: int = 0
    sales_left: int = 0
    expected: dict[int, tuple[float, float]] = msgspec.field(default_factory=dict)  # sale rates, with their spreads
    planned_ms: int = 0
    planned_seen: int = 0
    first: tuple[int, int] | None = None  # the time and arrival count of the first plan
    waits: int = 0
    waited_ms: int = 0
    shift_tests: tuple[ShiftTest, ShiftTest] = msgspec.field(
        default_factory=lambda: (ShiftTest(), ShiftTest()), name="suspicions"
    )
    shifts: int = 0


MEMORY = SavedState("memory", Memory)

"""The fields of an outlook. Money is decimal text in major units, and times are RFC 3339.

Each `low` and `high` are the ends of a 90% interval.
"""

from typing import Literal, TypedDict

Verdict = Literal["gain", "loss", "same", "unclear"]


class Amount(TypedDict):
    estimate: str
    low: str
    high: str


class Gain(Amount):
    """Revenue less what the usual price would have earned from the same visitors with the same stock."""

    verdict: Verdict  # `unclear` where the interval holds zero


class DemandAtPrice(TypedDict):
    """The share of visitors who would order, or fill a cart, at a price."""

    price: str
    estimate: float
    low: float
    high: float


class SellOut(TypedDict):
    """The chance that all stock sells, and when. A time is None where the sale would end with items left."""

    chance: float
    estimate: str | None
    low: str | None
    high: str | None


class LeftOut(TypedDict):
    """Visits that no figure counts as demand."""

    crawler: int  # in bursts that brought no buyers
    outage: int  # in stretches when, it seems, nobody could pay


class Outlook(TypedDict):
    """A figure that cannot be told is None, and `cannot_tell` has the reason under its name."""

    usual_price: str | None
    demand: list[DemandAtPrice] | None
    sell_out: SellOut | None
    final_revenue: Amount | None
    gain: Gain | None  # by the end of the sale
    gain_so_far: Gain | None
    cannot_tell: dict[str, str]
    left_out: LeftOut

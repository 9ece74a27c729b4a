"""What a log's rows say of one product's sale, from which a replay takes its terms."""

from dataclasses import dataclass
from decimal import Decimal

from sellthrough.analysis.files.logs.rows import LogRow


@dataclass(slots=True)
class LoggedSale:
    currency: str | None = None
    highest_price: Decimal | None = None
    views: int = 0
    purchases: int = 0
    items: int = 0  # in orders and carts, whether or not they came back
    largest_order: int = 1
    has_refunds: bool = False

    def count(self, row: LogRow) -> None:
        if row.meaning == "cancel":
            self.has_refunds = True
            return
        if row.price is not None and not row.command:
            self.highest_price = max(row.price, self.highest_price or row.price)
        if row.meaning == "arrival":
            self.views += 1
        elif row.meaning in ("reserve", "buy"):
            self.purchases += 1
            self.items += row.quantity or 1
            self.largest_order = max(self.largest_order, row.quantity or 1)

    def add(self, other: "LoggedSale") -> None:
        self.highest_price = max(filter(None, (self.highest_price, other.highest_price)), default=None)
        self.views, self.purchases = self.views + other.views, self.purchases + other.purchases
        self.items, self.largest_order = self.items + other.items, max(self.largest_order, other.largest_order)
        self.has_refunds |= other.has_refunds

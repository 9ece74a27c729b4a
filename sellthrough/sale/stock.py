"""Where each of a sale's items is. Nothing else changes these counts, and each change checks that they add up."""

import msgspec


class Stock(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """Checking is apart from taking: ask `free` about every line of an order, and take them only if all can be had.

    >>> stock = Stock(total=3)
    >>> stock.put_in_cart(2)
    >>> stock.sell(2)
    Traceback (most recent call last):
    AssertionError: the stock does not add up: Stock(total=3, sold=2, in_carts=2, in_offers=0)
    """

    total: int
    sold: int = 0  # less those restocked
    in_carts: int = 0
    in_offers: int = 0  # with `hold`, one for each open offer

    @property
    def free(self) -> int:
        return self.total - self.sold - self.in_carts - self.in_offers

    def set_total(self, items: int) -> None:
        self.total = items
        self._check()

    def hold_for_offer(self) -> None:
        self.in_offers += 1
        self._check()

    def release_from_offer(self) -> None:
        self.in_offers -= 1
        self._check()

    def put_in_cart(self, items: int) -> None:
        self.in_carts += items
        self._check()

    def take_out_of_cart(self, items: int) -> None:
        self.in_carts -= items
        self._check()

    def sell(self, items: int) -> None:
        self.sold += items
        self._check()

    def restock(self, items: int) -> None:
        self.sold -= items
        self._check()

    def _check(self) -> None:
        sold, in_carts, in_offers = self.sold, self.in_carts, self.in_offers  # no `assert`, which python -O drops
        if sold < 0 or in_carts < 0 or in_offers < 0 or sold + in_carts + in_offers > self.total:
            raise AssertionError(f"the stock does not add up: {self}")

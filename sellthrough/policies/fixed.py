"""One price for everybody: the baseline that sellers compare with.

>>> from sellthrough import Pricer
>>> Pricer(stock=10, policy="fixed", price="19.99").offer("a1").price
Decimal('19.99')
"""

from sellthrough.ledger import Ledger
from sellthrough.policies.base import Policy


class Fixed(Policy):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        terms = ledger.terms
        highest = max(price for price in terms.prices or [terms.max_price] if price <= terms.max_price)
        self._price = terms.price or highest

    def offer(self) -> int:
        self.count(self._price)
        return self._price

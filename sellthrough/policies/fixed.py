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
        self._price = terms.price or max(terms.prices_in_bounds, default=terms.max_price)

    def offer(self) -> int:
        self.count(self._price)
        return self._price

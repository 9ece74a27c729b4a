"""One price for everybody: the baseline that sellers compare with.

>>> from sellthrough import Pricer
>>> Pricer(stock=10, policy="fixed", price="19.99").offer("a1").price
Decimal('19.99')
"""

from sellthrough.demand.forecast import TRAFFIC
from sellthrough.policies.capped_ucb.ladder import GRID
from sellthrough.sale.policy import Policy, SaleView
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_rules import fixed_price


class Fixed(Policy):
    name = "fixed"
    slots = (TRAFFIC, GRID)  # only kept, for a learning policy to go on from
    reads_clock = guards_against_haggling = False

    def start(self, sale: SaleView, terms_before: Terms | None) -> None:
        self._price = fixed_price(sale.terms)

    def choose_price(self, sale: SaleView) -> int:
        return self._price

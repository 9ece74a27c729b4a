"""Getting each offer's price from the policy, and holding it to the seller's rules."""

from copy import deepcopy

from sellthrough.errors import SellthroughError, shown
from sellthrough.policies import Policy
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.offers import OfferState
from sellthrough.sale.price_rules import allows, lowest_within_max_step, nearest_allowed


class Pricing:
    """It is made anew whenever the terms change."""

    def __init__(self, product_id: str, ledger: Ledger) -> None:
        self._product_id, self._ledger, terms = product_id, ledger, ledger.terms
        rules = terms.price_step, terms.price_ending, terms.price_interval_ms, terms.max_step, terms.unsold_value
        self._has_rules = any(rule is not None for rule in rules)
        self._counted_other_prices = False  # than the policy chose, since it last did
        self.recorded: tuple[int, float] | None = None  # in a replay: the price and probability to give

    def next_price(self, policy: Policy, now_ms: int) -> tuple[int, float]:
        """The price of an offer that is counted, and the probability with which it was chosen."""
        ledger = self._ledger
        if self.recorded is None and not self._has_rules:
            price = ledger.last_price = self._checked(policy)
            return price, policy.probability
        if self.recorded:
            (price, probability), self._counted_other_prices = self.recorded, True
        elif public_price := self._public_price(policy, now_ms):
            self._counted_other_prices = True
            return public_price, 1.0
        else:
            if self._counted_other_prices:
                policy.on_other_prices()
            wanted = self._checked(policy)
            price = self._within_rules(policy, wanted, ledger.last_price)
            probability, self._counted_other_prices = policy.probability, price != wanted
            ledger.priced_ms = now_ms
        ledger.last_price = price
        return price, probability

    def price_without_learning(self, policy: Policy, now_ms: int, earlier: OfferState | None) -> int:
        """For a preview, or a buyer who asks again: the price last shown. It leaves the policy as it was."""
        ledger, terms = self._ledger, self._ledger.terms
        if earlier and terms.price_interval_ms is None and allows(terms, earlier.price):
            return earlier.price
        if policy.learns and ledger.last_price and allows(terms, ledger.last_price):
            return ledger.last_price
        untouched = type(policy)(deepcopy(ledger)) if policy.learns else policy
        price = self._within_rules(policy, self._checked(untouched), None)
        if terms.price_interval_ms is not None:  # everyone is to see this price
            ledger.last_price, ledger.priced_ms = price, now_ms
        return price

    def _within_rules(self, policy: Policy, wanted: int, last_price: int | None) -> int:
        terms = self._ledger.terms
        if not policy.learns:
            return nearest_allowed(terms, wanted, None)
        if terms.max_step is not None and not terms.prices:
            wanted = max(wanted, lowest_within_max_step(terms))
        return nearest_allowed(terms, wanted, last_price)

    def _public_price(self, policy: Policy, now_ms: int) -> int | None:
        """The price that must stay, if there is one."""
        ledger, terms = self._ledger, self._ledger.terms
        if terms.price_interval_ms is None or ledger.priced_ms is None or not (ledger.last_price and policy.learns):
            return None
        stays = now_ms < ledger.priced_ms + terms.price_interval_ms and allows(terms, ledger.last_price)
        return ledger.last_price if stays else None

    def _checked(self, policy: Policy) -> int:
        price, terms = policy.choose_price(), self._ledger.terms
        if type(price) is not int or not terms.min_price <= price <= terms.max_price:
            raise SellthroughError(
                f"the policy {terms.policy} chose {price!r} for {shown(self._product_id)}; a price must be an int "
                f"from {terms.min_price} to {terms.max_price}, in minor units"
            )
        return price

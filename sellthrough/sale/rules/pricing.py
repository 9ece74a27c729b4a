"""Getting each offer's price from the policy, and holding it to the seller's rules."""

from copy import deepcopy

from sellthrough.errors import SellthroughError, shown
from sellthrough.policies import Policy
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.terms.price_rules import allows, lowest_within_max_step, nearest_allowed


class Pricing:
    """It is made anew whenever the terms change."""

    def __init__(self, product_id: str, ledger: Ledger) -> None:
        self._product_id, self._ledger, terms = product_id, ledger, ledger.terms
        rules = terms.price_step, terms.price_ending, terms.price_interval_ms, terms.max_step, terms.unsold_value
        self._has_rules = any(rule is not None for rule in rules)
        self._counted_other_prices = False  # than the policy chose, since it last did

    def next_price(self, policy: Policy, now_ms: int) -> tuple[int, float]:
        """The price of an offer that is counted, and the probability with which it was chosen."""
        ledger = self._ledger
        if not self._has_rules:
            price = ledger.last_price = self._checked(policy)
            return price, policy.probability
        if public_price := self._public_price(policy, now_ms):
            self._counted_other_prices = True
            return public_price, 1.0
        if self._counted_other_prices:
            policy.on_other_prices()
        wanted = self._checked(policy)
        price = ledger.last_price = self._within_rules(policy, wanted, ledger.last_price)
        ledger.priced_ms, self._counted_other_prices = now_ms, price != wanted
        return price, policy.probability

    def is_new_public_price_due(self, policy: Policy, now_ms: int) -> bool:
        return self._ledger.terms.price_interval_ms is not None and not self._public_price(policy, now_ms)

    def price_without_learning(self, policy: Policy, now_ms: int, earlier: OfferState | None, can_buy: bool) -> int:
        """For a preview, a buyer who asks again, or a visitor who cannot buy: the price last shown.

        Only a public price that is due changes, since the next visitor must not be shown another.
        """
        ledger, terms = self._ledger, self._ledger.terms
        if earlier and terms.price_interval_ms is None and allows(terms, earlier.price):
            return earlier.price
        if not (can_buy and self.is_new_public_price_due(policy, now_ms)):
            return self._standing_price(policy)
        if ledger.tallies:
            price, self._counted_other_prices = self.next_price(policy, now_ms)[0], True
        else:  # the policy's time starts with the first real visitor
            price = ledger.last_price = self._standing_price(policy)
            ledger.priced_ms = now_ms
        return price

    def _standing_price(self, policy: Policy) -> int:
        """It leaves the policy as it was."""
        ledger = self._ledger
        if not policy.learns:
            return self._within_rules(policy, self._checked(policy), None)
        if ledger.last_price and allows(ledger.terms, ledger.last_price):
            return ledger.last_price
        if ledger.preview_price is None:
            ledger.preview_price = self._within_rules(policy, self._checked(type(policy)(deepcopy(ledger))), None)
        return ledger.preview_price

    def _within_rules(self, policy: Policy, wanted: int, last_price: int | None) -> int:
        terms = self._ledger.terms
        if not policy.learns:  # a price that the seller names stands, even if it is not among their `prices`
            return wanted if wanted in policy.possible_prices(terms) else nearest_allowed(terms, wanted, None)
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

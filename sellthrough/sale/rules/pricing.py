"""Getting each offer's price from the policy, and holding it to the seller's rules."""

from sellthrough.sale.ledger import Ledger
from sellthrough.sale.policy import Policies
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.rules.policy_runner import PolicyRunner
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_rules import allows, fixed_price, lowest_within_max_step, nearest_allowed


class Pricing:
    """Its methods give no price where the policy has failed and the sale has no usual price."""

    def __init__(self, product_id: str, ledger: Ledger, policies: Policies) -> None:
        self._ledger = ledger
        self.runner = PolicyRunner(product_id, ledger, policies)
        self._note_rules()

    def take_new_terms(self, before: Terms) -> None:
        """A policy that has failed gets another try. While the sale is paused, the error stays to say why."""
        self._ledger.preview_price = None
        if self._ledger.status != "paused":
            self._ledger.policy_error = None
        self.runner.begin(before)
        self._note_rules()

    def _note_rules(self) -> None:
        terms = self._ledger.terms
        rules = terms.price_step, terms.price_ending, terms.price_interval_ms, terms.max_step, terms.unsold_value
        self._has_rules = rules != (None,) * len(rules)
        self._counted_other_prices = False  # than the policy chose, since it last did

    def next_price(self, now_ms: int) -> tuple[int | None, float]:
        """The price of an offer that is counted, and the probability with which it was chosen."""
        ledger, runner = self._ledger, self.runner
        if self._has_rules and (public_price := self._public_price(now_ms)):
            self._counted_other_prices = True
            return public_price, 1.0
        if self._counted_other_prices:
            runner.call("start", None)
        if (wanted := runner.choose_price()) is None:
            return None, 1.0
        if self._has_rules:
            price, ledger.priced_ms = self._within_rules(wanted, ledger.last_price), now_ms
        elif ledger.terms.prices and not (ledger.terms.is_fixed or allows(ledger.terms, wanted)):
            price = self._within_rules(wanted, None)
        else:
            price = wanted
        ledger.last_price, self._counted_other_prices = price, price != wanted
        return price, runner.policy.probability

    def is_new_public_price_due(self, now_ms: int) -> bool:
        return self._ledger.terms.price_interval_ms is not None and not self._public_price(now_ms)

    def price_without_learning(self, now_ms: int, earlier: OfferState | None, can_buy: bool) -> int | None:
        """For a preview, a buyer who asks again, or a visitor who cannot buy: the price last shown.

        Only a public price that is due changes, since the next visitor must not be shown another.
        """
        ledger, terms = self._ledger, self._ledger.terms
        if earlier and terms.price_interval_ms is None and allows(terms, earlier.price):
            return earlier.price
        if not (can_buy and self.is_new_public_price_due(now_ms)):
            return self._standing_price()
        if ledger.tallies:
            price, self._counted_other_prices = self.next_price(now_ms)[0], True
        elif price := self._standing_price():  # the policy's time starts with the first real visitor
            ledger.last_price, ledger.priced_ms = price, now_ms
        return price

    def _standing_price(self) -> int | None:
        """It leaves the policy as it was."""
        ledger, terms = self._ledger, self._ledger.terms
        if terms.is_fixed:
            return fixed_price(terms)
        if ledger.last_price and allows(terms, ledger.last_price):
            return ledger.last_price
        if ledger.preview_price is None and (wanted := self.runner.preview()):
            ledger.preview_price = self._within_rules(wanted, None)
        return ledger.preview_price

    def _within_rules(self, wanted: int, last_price: int | None) -> int:
        terms = self._ledger.terms
        if terms.is_fixed:  # a price that the seller names stands, even if it is not among their `prices`
            return wanted
        if terms.max_step is not None and not terms.prices:
            wanted = max(wanted, lowest_within_max_step(terms))
        return nearest_allowed(terms, wanted, last_price)

    def _public_price(self, now_ms: int) -> int | None:
        """The price that must stay, if there is one."""
        ledger, terms = self._ledger, self._ledger.terms
        if terms.price_interval_ms is None or ledger.priced_ms is None or not ledger.last_price or terms.is_fixed:
            return None
        stays = now_ms < ledger.priced_ms + terms.price_interval_ms and allows(terms, ledger.last_price)
        return ledger.last_price if stays else None

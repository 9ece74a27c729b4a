"""What `adaptive` and `capped-ucb` share: turning a sale's events into evidence of real demand, and planning on it."""

from abc import abstractmethod

from sellthrough.demand import carts, outages
from sellthrough.demand import observations as answer_times
from sellthrough.demand.evidence import Evidence, gather_evidence
from sellthrough.demand.observations import OBSERVATIONS, Observations
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.policy import CartStep, Policy
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_rules import allows


class LearningPolicy(Policy):
    """A policy that now and then makes a plan from the evidence, and between plans only follows it."""

    reads_clock = True
    guards_against_haggling = True

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.observations = OBSERVATIONS.of(ledger) or Observations.from_tallies(ledger)
        OBSERVATIONS.put(ledger, self.observations)

    @abstractmethod
    def plan(self, evidence: Evidence) -> None:
        """Work out, and save, what to offer until the next plan."""

    def plan_if_due(self) -> None:
        ledger, observations = self.ledger, self.observations
        if ledger.seen >= observations.next_plan_at:
            evidence = gather_evidence(ledger, observations)
            self.plan(evidence)
            observations.next_plan_at = ledger.seen + evidence.visitors_until_next_plan
            sales = min(0.1 * evidence.stock, 2 + 0.3 * observations.orders) if self.has_had_a_buyer() else 1
            observations.sales_until_next_plan = max(1, int(sales))

    def has_had_a_buyer(self) -> bool:
        """Whether anyone has ordered or filled a cart."""
        return any(tally.sales for tally in self.ledger.tallies.values())

    def take_price_limit(self) -> int | None:
        """The most that the next offer may ask: until the first buyer, the last price. It uses up a fresh start."""
        starts_afresh, self.observations.starts_afresh = self.observations.starts_afresh, False
        last_price = self.ledger.last_price
        if starts_afresh or last_price is None or self.has_had_a_buyer():
            return None
        return last_price if allows(self.ledger.terms, last_price) else None

    def on_new_terms_or_forecast(self) -> None:
        self.observations.next_plan_at = 0

    def before_update(self, terms: Terms) -> None:
        from sellthrough.policies import POLICIES

        old = self.ledger.terms
        if (terms.usual_price, terms.max_price, terms.prices) != (old.usual_price, old.max_price, old.prices):
            self.observations.starts_afresh = True
        if OBSERVATIONS not in POLICIES[terms.policy].saved_states:  # they would go stale
            OBSERVATIONS.put(self.ledger, None)

    def on_answer(self, offer: OfferState, wanted: bool, at_ms: int) -> None:
        observations = self.observations
        observations.at(offer.price).answered += offer.outcome is None
        if wanted:
            if offer.asked_ms is not None:
                answer_times.note(observations, offer.asked_ms, at_ms)
            observations.sales_until_next_plan -= 1
            if observations.sales_until_next_plan <= 0:
                observations.next_plan_at = 0

    def on_sale(self, offer: OfferState, orders: int, items: int) -> None:
        observations = self.observations
        counts = observations.at(offer.price)
        counts.sales = max(0, counts.sales + orders)
        outages.note_sale(observations, offer, orders)
        if orders > 0:
            observations.orders += orders
            observations.items += items

    def on_cart(self, offer: OfferState, step: CartStep, items: int) -> None:
        carts.note(self.observations, offer, step, items, self.ledger.terms.cart_lasts_ms)

"""What the built-in policies share: forecasting buyers, turning a sale's events into evidence, and planning on it."""

from sellthrough.demand import carts, outages
from sellthrough.demand.evidence import Evidence, catch_up, end_silence, gather_evidence
from sellthrough.demand.forecast import TRAFFIC, Forecast, Traffic
from sellthrough.demand.observations import OBSERVATIONS, Observations, note_answer_time
from sellthrough.sale.policy import OfferNews, Policy, SaleView
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_rules import allows


class ForecastingPolicy(Policy):
    needs_buyers = True

    def start(self, sale: SaleView, terms_before: Terms | None) -> None:
        self.forecast = Forecast(sale, TRAFFIC.open(self.saved) or TRAFFIC.put(self.saved, Traffic()))
        if terms_before:
            self.forecast.redo()


class LearningPolicy(ForecastingPolicy):
    """A policy that now and then makes a plan from the evidence, and between plans only follows it."""

    def start(self, sale: SaleView, terms_before: Terms | None) -> None:
        super().start(sale, terms_before)
        observed, terms = OBSERVATIONS.open(self.saved), sale.terms
        self.observations = observed or OBSERVATIONS.put(self.saved, Observations.from_tallies(sale))
        if observed and (old := terms_before):
            observed.next_plan_at = 0
            if (terms.usual_price, terms.max_price, terms.prices) != (old.usual_price, old.max_price, old.prices):
                observed.starts_afresh = True

    def plan(self, sale: SaleView, evidence: Evidence) -> None:
        """Work out, and save, what to offer until the next plan."""
        raise NotImplementedError

    def plan_anew(self, sale: SaleView) -> None:
        """It is due once the sale has seen `observations.next_plan_at` buyers."""
        observations = self.observations
        evidence = gather_evidence(self.forecast, observations, catch_up(self.forecast, observations))
        self.plan(sale, evidence)
        observations.next_plan_at = sale.buyers_seen + evidence.visitors_until_next_plan
        taken = min(0.1 * evidence.stock, 2 + 0.3 * observations.orders) if has_had_a_buyer(sale) else 1
        observations.taken_until_next_plan = max(1, int(taken))

    def take_price_limit(self, sale: SaleView) -> int | None:
        """The most that the next offer may ask: until the first buyer, the last price. It uses up a fresh start."""
        starts_afresh, self.observations.starts_afresh = self.observations.starts_afresh, False
        if starts_afresh or sale.last_price is None or has_had_a_buyer(sale):
            return None
        return sale.last_price if allows(sale.terms, sale.last_price) else None

    def on_visit(self, sale: SaleView) -> None:
        if self.forecast.note_visit():
            self.observations.next_plan_at = 0

    def on_offer(self, sale: SaleView, news: OfferNews) -> None:
        observations, kind = self.observations, news.kind
        counts = observations.at(news.price)
        if kind in ("taken", "refused"):
            counts.answered += news.is_first_answer
            if kind == "taken":
                if news.asked_ms is not None:
                    note_answer_time(observations, news.asked_ms, news.answered_ms)
                observations.taken_until_next_plan -= 1
                if observations.taken_until_next_plan <= 0:
                    observations.next_plan_at = 0
        elif kind in ("ordered", "order_failed"):
            orders = 1 if kind == "ordered" else -1
            counts.orders = max(0, counts.orders + orders)
            if kind == "ordered":
                end_silence(sale, observations, news.asked_ms)
            outages.note_order(observations, news, orders)
            observations.orders += kind == "ordered"
            observations.items += news.items
        else:
            carts.note(observations, news, sale.terms.cart_lasts_ms)


def has_had_a_buyer(sale: SaleView) -> bool:
    """Whether anyone has taken an offer."""
    return any(tally.taken for tally in sale.tallies.values())

"""Playing a sale out many times: to its end at its own prices, and from its start at the usual price."""

from typing import NamedTuple

import numpy as np

from sellthrough.arrays import Floats
from sellthrough.demand.answers import Answers
from sellthrough.demand.drawn_curves import Demand
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.terms.price_rules import possible_prices

_PRICES_TO_CHOOSE_FROM = 32
_STAGES = (0.3, 0.4, 0.6, 1.0)  # of the visitors then left: those who come before the price is chosen again
_PRICE_ERROR = 0.11  # the spread of the log of a learning policy's price around the one it is heading for


class Ending(NamedTuple):
    """How each play ends."""

    revenue: Floats
    visitors_to_sell_out: Floats  # infinite where items are left
    taken_at_usual_price: Floats  # from the visitors to come


class Plays:
    """Every array has one entry for each play."""

    def __init__(self, ledger: Ledger, answers: Answers, demand: Demand, rng: np.random.Generator) -> None:
        self._ledger, self._answers, self._demand, self._rng = ledger, answers, demand, rng
        self._prices = np.array(list(answers.prices))
        self._offers, self._taken, self._pending = np.array(list(answers.prices.values())).T
        self._rates = demand.take_rates(list(answers.prices))
        self._usual_rate = demand.take_rates([ledger.terms.usual_price or round(answers.mean_price)])[:, 0]
        self._count = len(self._usual_rate)
        # An open cart may yet be paid or dropped.
        in_carts = answers.items_in_carts_to_be_paid
        cart_doubt = min(in_carts, ledger.reserved - in_carts) / 3 + (in_carts * answers.order_size / 4) ** 0.5
        self._paid_from_carts = np.clip(rng.normal(in_carts, cart_doubt, self._count), 0, ledger.reserved).round()
        self._taken_so_far = self._taken_at_usual_price_so_far()

    def _taken_at_usual_price_so_far(self) -> Floats:
        """Who took a higher price would have at the usual one, and who refused a lower one would not have."""
        usual_price, usual_rate = self._ledger.terms.usual_price or 0, self._usual_rate[:, None]
        higher, lower = self._prices > usual_price, self._prices < usual_price
        would_have = np.maximum(0, usual_rate - self._rates) / (1 - self._rates)
        would_not_have = np.maximum(0, 1 - usual_rate / self._rates)
        won = self._how_many_of((self._offers - self._taken) * higher, would_have)
        lost = self._how_many_of(self._taken * lower, would_not_have)
        unseen = self._rng.binomial(self._answers.visitors_without_offer, self._usual_rate)
        taken: Floats = self._answers.taken + won - lost + unseen
        return taken

    def _how_many_of(self, visitors: Floats, chances: Floats) -> Floats:
        """`visitors` are by price, and `chances` by play and price."""
        in_all = visitors.sum()
        return self._rng.binomial(round(in_all), np.minimum(1, chances @ visitors / (in_all or 1))).astype(float)

    def _items_of(self, taken: Floats, items_sold: Floats | int) -> Floats:
        """The items that so many takers would bring, where those served brought `items_sold`."""
        served, size = max(1, self._answers.served), self._answers.order_size
        each = items_sold / served
        variance = np.maximum(0, each * (size + (size - 1) / size) - each**2)  # a taker pays for none, or several
        others = abs(taken - served)
        spread = np.sqrt(variance * others * taken / served)
        items: Floats = np.maximum(0, self._rng.normal(taken * each, spread)).round()
        return items

    def _has_kept_to_usual_price(self) -> bool:
        return list(self._answers.prices) == [self._ledger.terms.usual_price]

    def _at_usual_price(self, items: Floats) -> Floats:
        terms = self._ledger.terms
        assert terms.usual_price is not None
        revenue: Floats = np.minimum(items, terms.stock) * terms.usual_price * self._answers.kept_share
        return revenue

    def gain_so_far(self) -> Floats:
        if self._has_kept_to_usual_price():
            return np.zeros(self._count)
        return self._ledger.revenue - self._at_usual_price(self._items_of(self._taken_so_far, self._ledger.sold))

    def gain_by(self, ending: Ending) -> Floats:
        if self._has_kept_to_usual_price() and self._prices_to_come() == [self._ledger.terms.usual_price]:
            return np.zeros(self._count)
        taken = self._taken_so_far + ending.taken_at_usual_price
        return ending.revenue - self._at_usual_price(self._items_of(taken, self._ledger.sold + self._paid_from_carts))

    def to_the_end(self, to_come: Floats) -> Ending:
        """The open carts and offers are settled first. Then the visitors come in stages, each stage at one price."""
        ledger, answers, rng = self._ledger, self._answers, self._rng
        left = ledger.remaining - self._paid_from_carts
        takings = self._paid_from_carts * (ledger.last_price or answers.mean_price)
        items_per_taker = (ledger.sold + self._paid_from_carts + 1) / (answers.served + 1)
        taken_at_usual, came = np.zeros(self._count), np.zeros(self._count)
        sold_out_after = np.where(left <= 0, 0, np.inf)

        def sell(visitors: Floats, price: Floats | float, rate: Floats) -> Floats:
            """Returns the share of these visitors that the stock lasted for."""
            nonlocal left, takings, taken_at_usual
            taken, at_usual = self._taken_at_both_prices(visitors, rate)
            items = np.floor(taken * items_per_taker + rng.random(self._count))
            sold = np.minimum(left, items)
            left, takings, taken_at_usual = left - sold, takings + sold * price, taken_at_usual + at_usual
            lasted: Floats = sold / (items + 1)
            return lasted

        if answers.pending:
            shares = self._pending / answers.pending
            sell(np.full(self._count, round(answers.pending)), float(self._prices @ shares), self._rates @ shares)
            sold_out_after[left <= 0] = 0
        prices = np.array(self._prices_to_come())
        rates, play = self._demand.take_rates(prices.tolist()), np.arange(self._count)
        # A policy does not know the play's curve or crowd, so at each stage it moves only part of the way to the best.
        heading, agility = np.log(ledger.last_price or answers.mean_price), rng.beta(2, 1, self._count)
        error = rng.normal(0, _PRICE_ERROR, self._count)
        for share in _STAGES:
            visitors = np.round(share * (to_come - came))
            wanted = rates * (items_per_taker * (to_come - came))[:, None]
            margins = prices - (ledger.terms.unsold_value or 0)
            best = prices[(margins * np.minimum(wanted, left[:, None])).argmax(1)]
            heading = heading + agility * share * (np.log(best) - heading)
            chosen = abs(np.log(prices) - (heading + error)[:, None]).argmin(1)
            lasted = sell(visitors, prices[chosen], rates[play, chosen])
            sold_out_after = np.where(left <= 0, np.minimum(sold_out_after, came + lasted * visitors), np.inf)
            came = came + visitors
        return Ending(ledger.revenue + takings * answers.kept_share, sold_out_after, taken_at_usual)

    def _taken_at_both_prices(self, visitors: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """From the same visitors: the offers taken at the price that has this rate, and those at the usual price."""
        most, fewest = np.maximum(rate, self._usual_rate), np.minimum(rate, self._usual_rate)
        at_lower = self._rng.binomial(visitors.astype(np.int64), most)
        at_higher = self._rng.binomial(at_lower, fewest / most)
        is_lower = rate >= self._usual_rate
        return np.where(is_lower, at_lower, at_higher), np.where(is_lower, at_higher, at_lower)

    def _prices_to_come(self) -> list[int]:
        terms = self._ledger.terms
        if own := possible_prices(terms):
            return sorted(own)[:: 1 + len(own) // (2 * _PRICES_TO_CHOOSE_FROM)]
        near, grid = self._answers.mean_price, terms.price_grid
        low, high = grid.nearest(near / 3), grid.nearest(near * 3)
        return sorted({grid.nearest(price) for price in np.geomspace(low, high, _PRICES_TO_CHOOSE_FROM).tolist()})

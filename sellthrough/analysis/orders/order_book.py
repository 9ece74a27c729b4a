"""Every order and refund once, from answers that were delivered at least once.

Two results that are alike are one decision, unless their arrival id was forgotten and got a new offer between them.
Only the offers show that, so they are needed for the ids whose results came at more than one time.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from math import floor
from typing import NamedTuple

from sellthrough.analysis.answers import UNREADABLE, read_offer, read_result
from sellthrough.errors import SellthroughError
from sellthrough.sale.limits import CLOCK_SLACK_MS
from sellthrough.sale.money import is_currency, to_minor
from sellthrough.sale.times import to_ms

Published = tuple[int, bytes]  # a record's timestamp and value

_TABLES = """
    CREATE TABLE results (
        at_ms, is_refund, product_id, sale, arrival_id, attempt_id, quantity, price, currency, restock
    );
    CREATE TABLE offers (product_id, arrival_id, expires_ms, made_ms, PRIMARY KEY (product_id, arrival_id, expires_ms));
    CREATE TABLE openings (product_id, sale, at_ms, PRIMARY KEY (product_id, sale, at_ms));
"""
_DECISION = "product_id, arrival_id, attempt_id, is_refund, sale, quantity, price, currency"
_ANSWERED_AGAIN = f"SELECT product_id, arrival_id FROM results GROUP BY {_DECISION} HAVING min(at_ms) < max(at_ms)"
_ADD_OFFER = """
    INSERT INTO offers VALUES (?, ?, ?, ?)
    ON CONFLICT (product_id, arrival_id, expires_ms) DO UPDATE SET made_ms = min(made_ms, excluded.made_ms)
"""
# Which of its id's offers a result answers. After a handover between workers, it can be stamped just before the first.
_OFFER_NUMBER = f"""
    SELECT max(total(made_ms <= results.at_ms), count(*) > 0) FROM offers
    WHERE product_id = results.product_id AND arrival_id = results.arrival_id
        AND made_ms <= results.at_ms + {CLOCK_SLACK_MS}
"""
_EACH_ONCE = f"SELECT *, min(rowid) AS first FROM results GROUP BY {_DECISION}, ({_OFFER_NUMBER}) ORDER BY at_ms, first"


class OrderRow(NamedTuple):
    """An order or a refund. `price` is that of one item, in minor units."""

    at_ms: int
    is_refund: bool
    product_id: str
    sale: int
    arrival_id: str
    attempt_id: str | None
    quantity: int
    price: int
    currency: str
    restock: bool | None

    @property
    def total(self) -> int:
        return self.quantity * self.price


class OrderBook:
    """Takes the results, then the offers if it `needs_offers`, and gives the rows."""

    def __init__(self, store: sqlite3.Connection) -> None:
        self.unreadable = 0
        self._store = store
        self._store.executescript(_TABLES)
        self._answered_again: set[int] = set()  # hashes, to save memory: a clash only keeps an offer too many

    def add_results(self, records: Iterable[Published]) -> None:
        rows, openings = [], []
        for at_ms, value in records:
            try:
                result = read_result(value)
            except UNREADABLE:
                self.unreadable += 1
                continue
            if (result.action, result.status) == ("open", "applied"):
                openings.append((result.product_id, result.sale, at_ms))
            elif result.status in ("confirmed", "cancelled"):
                price, currency = result.price, result.currency or ""
                if not (price and result.quantity and result.sale and result.arrival_id and is_currency(currency)):
                    self.unreadable += 1
                    continue
                minor = floor(to_minor(price, currency))
                ids = result.product_id, result.sale, result.arrival_id, result.attempt_id
                is_refund = result.status == "cancelled"
                rows.append(OrderRow(at_ms, is_refund, *ids, result.quantity, minor, currency, result.restock))
        self._store.executemany("INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
        self._store.executemany("INSERT OR IGNORE INTO openings VALUES (?, ?, ?)", openings)

    def needs_offers(self) -> set[str]:
        """The products whose offers must be added, now that all the results have been."""
        products = set()
        for ids in self._store.execute(_ANSWERED_AGAIN):
            products.add(ids[0])
            self._answered_again.add(hash(ids))
        return products

    def add_offers(self, records: Iterable[Published]) -> None:
        rows = []
        for at_ms, value in records:
            try:
                offer = read_offer(value)
            except UNREADABLE:
                continue
            ids = offer.product_id, offer.arrival_id
            # One that is published after its expiry is a repeat, even if retention has taken the first.
            if offer.expires_at and hash(ids) in self._answered_again and at_ms <= to_ms(offer.expires_at):
                rows.append((*ids, to_ms(offer.expires_at), at_ms))
        self._store.executemany(_ADD_OFFER, rows)

    def openings(self, product_id: str, sale: int) -> list[int]:
        """When an `open` was answered with this sale's number."""
        query = "SELECT at_ms FROM openings WHERE product_id = ? AND sale = ?"
        return [at_ms for (at_ms,) in self._store.execute(query, (product_id, sale))]

    def most_rows(self) -> int:
        return int(self._store.execute("SELECT count(*) FROM results").fetchone()[0])

    def rows(self) -> Iterator[OrderRow]:
        """Oldest first, each with the time of its first answer."""
        for at_ms, is_refund, *details, restock, _ in self._store.execute(_EACH_ONCE):
            yield OrderRow._make((at_ms, bool(is_refund), *details, None if restock is None else bool(restock)))


@contextmanager
def order_book() -> Iterator[OrderBook]:
    """An empty book in a temporary file, so that millions of results take little memory."""
    try:
        with closing(sqlite3.connect("")) as store:
            yield OrderBook(store)
    except sqlite3.OperationalError as error:
        raise SellthroughError(f"cannot sort the orders in a temporary file: {error}; set TMPDIR elsewhere") from None

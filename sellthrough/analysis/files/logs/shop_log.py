"""A shop's log as a whole: checked, sorted by time on disk, and given as a recording's lines."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain

import msgspec

from sellthrough.analysis.files.logs.linking import Linker, Totals
from sellthrough.analysis.files.logs.logged_sale import LoggedSale
from sellthrough.analysis.files.logs.prices import DEFAULT_CURRENCY
from sellthrough.analysis.files.logs.rows import LogRow
from sellthrough.analysis.files.recording import Line
from sellthrough.errors import SellthroughError
from sellthrough.sale import limits
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.kinds import DURATION

ROWS_PER_CHUNK = 2_000
_dump, _load_row = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(LogRow).decode
_DEFAULTS = Terms(stock=1, buyers=1, max_price=1)


@contextmanager
def _disk_failures() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise SellthroughError(
            f"cannot sort the rows in a temporary file ({error}); make room, or set TMPDIR"
        ) from None


def _rank(row: LogRow) -> int:
    """Among rows of one time. Exports with dates alone, newest first, list a refund before its order."""
    return {"open": 0, "arrival": 1}.get(row.meaning, 3 if row.meaning == "cancel" and not row.arrival else 2)


@dataclass
class ShopLog:
    """`load` checks and sorts every row. `chunks` can then be gone through once, and leaves the `totals`."""

    currency: str | None = None  # of rows that name none
    sales: dict[str, LoggedSale] = field(default_factory=dict)  # by product
    rows: int = 0
    first_ms: int | None = None
    last_ms: int | None = None
    totals: Totals = field(default_factory=Totals)
    renamed: dict[tuple[str, str], str] = field(default_factory=dict)  # products in their further currencies

    def load(self, rows: Iterable[LogRow]) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        by_product: defaultdict[str, defaultdict[str | None, LoggedSale]] = defaultdict(lambda: defaultdict(LoggedSale))

        def stored(row: LogRow) -> tuple[int, int, bytes]:
            by_product[row.product][row.currency].count(row)
            return row.at_ms, _rank(row), _dump(row)

        try:
            with _disk_failures():
                self._database.executescript("PRAGMA journal_mode = OFF; CREATE TABLE rows (at_ms, rank, row)")
                self._database.executemany("INSERT INTO rows VALUES (?, ?, ?)", map(stored, rows))
                span = self._database.execute("SELECT count(*), min(at_ms), max(at_ms) FROM rows")
                self.rows, self.first_ms, self.last_ms = span.fetchone()
        except BaseException:
            self._database.close()
            raise
        self._settle_currencies(by_product)

    def _settle_currencies(self, by_product: Mapping[str, Mapping[str | None, LoggedSale]]) -> None:
        """A sale has one currency. So a product's rows in any but its commonest become another product."""
        in_file = Counter(filter(None, chain.from_iterable(by_product.values())))
        usual = self.currency or max(in_file, key=in_file.__getitem__, default=DEFAULT_CURRENCY)
        for product, by_currency in by_product.items():
            named = sorted(filter(None, by_currency), key=lambda it: -by_currency[it].views - by_currency[it].purchases)
            own = self.sales[product] = LoggedSale(named[0] if named else usual)
            for currency, sale in by_currency.items():
                if currency is None or currency == own.currency:
                    own.add(sale)
                else:
                    name = self.renamed[product, currency] = f"{product[: limits.ID_CHARS - 6]} ({currency})"
                    sale.currency, self.sales[name] = currency, sale

    def chunks(self, terms: Mapping[str, object], advance: Callable[[float], None]) -> Iterator[list[Line]]:
        """`terms` are those given for products that the log never opens."""

        def duration_ms(name: str, default_ms: int) -> int:
            return DURATION.read(name, terms[name], "") if name in terms else default_ms

        offer_ttl_ms = duration_ms("offer_ttl", _DEFAULTS.offer_ttl_ms)
        with closing(self._database) as database, _disk_failures():
            linker = Linker(database, offer_ttl_ms, duration_ms("cart_ttl", offer_ttl_ms))
            self.totals = linker.totals
            ordered = database.execute("SELECT row FROM rows ORDER BY at_ms, rank, rowid")
            while stored := ordered.fetchmany(ROWS_PER_CHUNK):
                yield [line for (row,) in stored for line in linker.lines(self._in_its_sale(_load_row(row)))]
                advance(len(stored) / self.rows)

    def _in_its_sale(self, row: LogRow) -> LogRow:
        if row.currency is None:
            row.currency = self.sales[row.product].currency
        elif self.renamed and not row.command:
            row.product = self.renamed.get((row.product, row.currency), row.product)
        return row

"""What a sale asks of its policy."""

from abc import ABC, abstractmethod

from sellthrough.ledger import Ledger, Tally
from sellthrough.tickets import Ticket


class Policy(ABC):
    """Chooses prices from a sale's ledger.

    A policy is built anew whenever terms change or state is loaded, so whatever must survive lives in
    the ledger. It is never shown who the buyer is.
    """

    probability = 1.0  # with which the latest price was chosen
    reads_clock = False  # the ledger's, which follows the arrivals' timestamps and so does not depend on batching

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger

    @abstractmethod
    def offer(self) -> int:
        """Choose the next price and `count` it."""

    def settled(self, ticket: Ticket, wanted: bool, at_ms: int) -> None:  # noqa: B027
        """A buyer answered, and the price's tally already shows it."""

    def revise(self) -> None:  # noqa: B027
        """The terms or the forecast of buyers changed."""

    def count(self, price: int) -> Tally:
        tally = self.ledger.tallies.get(price)
        if tally is None:
            tally = self.ledger.tallies[price] = Tally()
        tally.offers += 1
        tally.open += 1
        return tally

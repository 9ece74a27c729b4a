"""What a sale is worth: its demand, how it is likely to end, and its gain over the seller's usual price.

The sale is played out many times, each with one likely demand curve and one likely crowd, and every figure is read
from the spread of those plays. That takes milliseconds, so it is for one sale at a time, and never for a list.
"""

from sellthrough.outlook.estimate import outlook
from sellthrough.outlook.figures import Outlook
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.summary import Summary, summary

__all__ = ["Outlook", "SummaryWithOutlook", "summary_with_outlook"]


class SummaryWithOutlook(Summary):
    """One sale's status, as `Pricer.summary`, `status PRODUCT --json` and `/products/{id}` give it."""

    outlook: Outlook


def summary_with_outlook(product_id: str, ledger: Ledger, on_system_clock: bool = True) -> SummaryWithOutlook:
    """`on_system_clock` is whether the sale's arrivals are timed by the clock that timed its opening."""
    return {**summary(product_id, ledger), "outlook": outlook(ledger, on_system_clock)}

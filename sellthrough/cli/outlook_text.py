"""A sale's outlook in plain sentences."""

from decimal import Decimal

from sellthrough.outlook import SummaryWithOutlook
from sellthrough.outlook.figures import Amount, Gain, SellOut

_SUBJECTS = {
    "demand": "the demand",
    "sell_out": "when it will sell out",
    "final_revenue": "the final revenue",
    "gain": "the gain by the end",
    "gain_so_far": "the gain so far",
}


def sentences(sale: SummaryWithOutlook) -> list[str]:
    outlook, currency = sale["outlook"], sale["currency"]
    lines = []
    if sell_out := outlook["sell_out"]:
        lines.append(_sell_out(sell_out, sale["stock_remaining"], sale["status"] == "closed"))
    if revenue := outlook["final_revenue"]:
        lines.append(f"Final revenue: {_amount(revenue, currency)}.")
    usual = f"the usual price of {outlook['usual_price']}"
    if gain := outlook["gain"]:
        lines.append(f"Gain over {usual}, by the end: {_gain(gain, currency)}")
    if (so_far := outlook["gain_so_far"]) and so_far != gain:
        lines.append(f"Gain over {usual}, so far: {_gain(so_far, currency)}")
    subjects_by_reason: dict[str, list[str]] = {}
    for name, subject in _SUBJECTS.items():
        if reason := outlook["cannot_tell"].get(name):
            subjects_by_reason.setdefault(reason, []).append(subject)
    for reason, (*others, last) in subjects_by_reason.items():
        lines.append(f"Cannot tell {', '.join(others)}{' or ' if others else ''}{last}: {reason}.")
    if visits := outlook["left_out"]["crawler"]:
        lines.append(
            f"Left out: {visits:,} visits that look like a crawler's, since they came in a burst and did not buy."
        )
    if visits := outlook["left_out"]["outage"]:
        lines.append(
            f"Left out: {visits:,} visits that look like an outage, since none paid prices that later ones did."
        )
    return lines


def demand_rows(sale: SummaryWithOutlook) -> list[list[str]]:
    """Price, share of visitors, and its interval."""
    return [
        [row["price"], f"{row['estimate']:.2%}", f"{row['low']:.2%} to {row['high']:.2%}"]
        for row in sale["outlook"]["demand"] or ()
    ]


def _amount(amount: Amount, currency: str, sign: str = "") -> str:
    estimate, low, high = (f"{Decimal(text):{sign},}" for text in (amount["estimate"], amount["low"], amount["high"]))
    return f"{estimate} {currency}" if low == high else f"about {estimate} {currency} (90% interval: {low} to {high})"


def _gain(gain: Gain, currency: str) -> str:
    if gain["verdict"] == "same":
        return "none."
    doubt = " Cannot tell whether it is a gain or a loss." if gain["verdict"] == "unclear" else ""
    return f"{_amount(gain, currency, '+')}.{doubt}"


def _sell_out(sell_out: SellOut, items_left: int, is_closed: bool) -> str:
    if not items_left:
        return "It has sold out."
    if is_closed and not sell_out["chance"]:
        return f"It closed with {items_left:,} left."
    chance = f"The chance that it sells out is {min(0.99, max(0.01, sell_out['chance'])):.0%}"
    chance += " or less" if sell_out["chance"] <= 0.01 else " or more" if sell_out["chance"] >= 0.99 else ""
    estimate, low, high = (
        time and f"{time[:19]}Z" for time in (sell_out["estimate"], sell_out["low"], sell_out["high"])
    )
    if estimate is None:
        return f"{chance}."
    return f"{chance}, at about {estimate} (90% interval: {low} to {high or 'never'})."

"""A sale's outlook: which figures can be told, and each one's interval."""

import numpy as np

from sellthrough.arrays import Floats
from sellthrough.demand.answers import Answers, read_answers
from sellthrough.demand.crowd import Crowd, arrivals_so_far, has_ended, likely_crowd
from sellthrough.demand.drawn_curves import Demand
from sellthrough.outlook.figures import Amount, DemandAtPrice, Gain, Outlook, SellOut, Verdict
from sellthrough.outlook.plays import Ending, Plays
from sellthrough.sale import limits
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.times import rfc3339

PLAYS = 1_000
FEWEST_TAKEN = 5
FURTHEST_FROM_TRIED = 1.25  # how many times higher or lower than every price offered the usual price may be
MOST_IN_CARTS = 1 / 3  # of the offers taken
DEMAND_ROWS = 7
LOW_MIDDLE_HIGH = (0.05, 0.5, 0.95)
_FIGURES = ("demand", "sell_out", "final_revenue", "gain", "gain_so_far")


def outlook(ledger: Ledger, on_system_clock: bool = True) -> Outlook:
    """As of the sale's latest visitor. The same ledger always gives the same outlook, and is left as it was."""
    terms = ledger.terms
    currency, usual_price = terms.currency, terms.usual_price
    answers = read_answers(ledger)
    crawled = min(answers.forecast.traffic.discounted, answers.offers_discounted)
    reasons: dict[str, str] = {}
    figures: Outlook = {
        "usual_price": None if usual_price is None else _money(usual_price, currency),
        "demand": None,
        "sell_out": None,
        "final_revenue": None,
        "gain": None,
        "gain_so_far": None,
        "cannot_tell": reasons,
        "left_out": {"crawler": crawled, "outage": answers.offers_discounted - crawled},
    }

    def cannot_tell(reason: str, *names: str) -> None:
        reasons.update({name: reason for name in names if name not in reasons and figures.get(name) is None})

    if usual_price is None:
        cannot_tell("the sale has no usual_price to compare with", "gain", "gain_so_far")
    is_settled = has_ended(ledger) and not (ledger.carts or answers.pending)
    if is_settled or not ledger.remaining:
        revenue = _money(ledger.revenue, currency)
        figures["final_revenue"] = {"estimate": revenue, "low": revenue, "high": revenue}
        figures["sell_out"] = {"chance": float(not ledger.remaining), "estimate": None, "low": None, "high": None}
    if reason := why_too_early(answers):
        cannot_tell(reason, *_FIGURES)
        return figures

    rng = np.random.default_rng(0)
    crowd, demand = crowd_and_demand(ledger, answers, rng, on_system_clock)
    figures["demand"] = _demand_rows(answers, demand, usual_price, currency)
    if ledger.carts > max(FEWEST_TAKEN, MOST_IN_CARTS * answers.served):
        cannot_tell("too many orders are still in carts, which may or may not be paid", *_FIGURES)
        return figures

    plays = Plays(ledger, answers, demand, rng)
    if usual_price is not None and not _is_near_prices_tried(answers, usual_price):
        cannot_tell("no price near the usual one has been offered", "gain", "gain_so_far")
    if "gain_so_far" not in reasons:
        figures["gain_so_far"] = _gain(plays.gain_so_far(), currency)
    if crowd is None:
        cannot_tell("nothing says how many visitors will come; the term buyers would", *_FIGURES)
        return figures
    ending = plays.to_the_end(crowd.to_come)
    figures["final_revenue"] = figures["final_revenue"] or _amount(ending.revenue, currency)
    if "gain" not in reasons:
        figures["gain"] = figures["gain_so_far"] if is_settled else _gain(plays.gain_by(ending), currency)
    if figures["sell_out"] is None and crowd.per_ms is not None:
        figures["sell_out"] = _sell_out(ending, crowd)
    cannot_tell("the sale has not timed its visitors", "sell_out")
    return figures


def crowd_and_demand(
    ledger: Ledger, answers: Answers, rng: np.random.Generator, on_system_clock: bool
) -> tuple[Crowd | None, Demand]:
    """One of each for every play."""
    crowd = likely_crowd(ledger, answers.forecast, arrivals_so_far(ledger, answers, on_system_clock), rng, PLAYS)
    visitors = answers.forecast.visitors + (float(np.median(crowd.to_come)) if crowd else 0)
    orders_to_sell_out = max(1, ledger.terms.stock) / answers.items_per_taker(ledger.sold)
    return crowd, Demand(answers, ledger.terms.usual_price, orders_to_sell_out / max(1, visitors), rng, PLAYS)


def why_too_early(answers: Answers) -> str | None:
    if answers.served < FEWEST_TAKEN:
        return f"it takes {FEWEST_TAKEN} orders, and the sale has had {answers.served}"
    if answers.pending > 3 * answers.offers:
        return "most visitors have not had time to answer"
    return None


def _is_near_prices_tried(answers: Answers, price: int) -> bool:
    return min(answers.prices) / FURTHEST_FROM_TRIED <= price <= max(answers.prices) * FURTHEST_FROM_TRIED


def _money(minor: float, currency: str) -> str:
    return str(to_decimal(round(minor), currency))


def _interval(plays: Floats) -> list[float]:
    low_middle_high: list[float] = np.quantile(plays, LOW_MIDDLE_HIGH, method="inverted_cdf").tolist()
    return low_middle_high


def _amount(plays: Floats, currency: str) -> Amount:
    low, middle, high = (_money(minor, currency) for minor in _interval(plays))
    return {"estimate": middle, "low": low, "high": high}


def _gain(plays: Floats, currency: str) -> Gain:
    low, _, high = map(round, _interval(plays))
    verdict: Verdict = "gain" if low > 0 else "loss" if high < 0 else "same" if low == high else "unclear"
    return {**_amount(plays, currency), "verdict": verdict}


def _demand_rows(answers: Answers, demand: Demand, usual_price: int | None, currency: str) -> list[DemandAtPrice]:
    """At prices spread evenly over those offered, and at the usual one."""
    tried = list(answers.prices)
    shown = {tried[round(place)] for place in np.linspace(0, len(tried) - 1, DEMAND_ROWS).tolist()}
    if usual_price is not None and _is_near_prices_tried(answers, usual_price):
        shown.add(usual_price)
    rows: list[DemandAtPrice] = []
    for price, rates in zip(sorted(shown), demand.take_rates(sorted(shown)).T, strict=True):
        low, middle, high = (float(f"{rate:.3g}") for rate in _interval(rates))
        rows.append({"price": _money(price, currency), "estimate": middle, "low": low, "high": high})
    return rows


def _sell_out(ending: Ending, crowd: Crowd) -> SellOut:
    sells_out = np.isfinite(ending.visitors_to_sell_out)
    times_ms = np.where(sells_out, crowd.time_of_visitor(np.where(sells_out, ending.visitors_to_sell_out, 0)), np.inf)
    low, middle, high = (
        rfc3339(1000 * round(ms / 1000)) if ms < 1000 * limits.LATEST_SECONDS else None for ms in _interval(times_ms)
    )
    return {"chance": round(float(sells_out.mean()), 2), "estimate": middle, "low": low, "high": high}

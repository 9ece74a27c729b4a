"""A whole recording's backtest: which sales can be judged, and what to say of them and of the rest."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from sellthrough.analysis.backtest.estimate import Backtest, backtest, has_one_price
from sellthrough.analysis.backtest.history import History
from sellthrough.analysis.reports.charts import GREY, Bar
from sellthrough.analysis.reports.report import Section, money, policy_bars, prices_table, sale_charts
from sellthrough.analysis.simulation.study import terms_by_policy
from sellthrough.analysis.wording import counted
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale.money import minor_per_major
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.kinds import write_price
from sellthrough.sale.terms.reading import updated_terms, written_terms
from sellthrough.sale.times import duration_text

FEWEST_OFFERS = 50
MOST_ONE_PRICE_SALES = 5  # in a longer log they are summed up, since each would only get wide bounds


def _policies(history: History, names: Sequence[str], given: Mapping[str, object]) -> dict[str, Terms]:
    if str(given.get("currency", history.terms.currency)).strip().upper() != history.terms.currency:
        raise InvalidInput(f"the recorded sale is in {history.terms.currency}; leave --currency out")
    terms = written_terms(history.terms) | {"prior": None}
    terms["buyers"] = terms["buyers"] or (None if terms["ends_at"] else len(history.visits))
    terms |= given
    usual_price = terms["usual_price"]
    if usual_price is not None and "usual_price" not in given:
        # The bounds may have been narrowed past it, during the sale or by a flag. Prices then start at the nearest.
        bounded = terms_by_policy(terms | {"usual_price": None}, names)[names[0]]
        nearest = min(max(history.terms.usual_price or 0, bounded.min_price), bounded.max_price)
        terms["usual_price"] = write_price(nearest, bounded.currency)
    policies = terms_by_policy(terms, names)
    if "fixed" in policies and policies["fixed"].price is None and usual_price is None:
        raise InvalidInput("the policy fixed needs --price")
    return policies


def _stock(sale: History, given: Mapping[str, object]) -> int:
    return updated_terms(sale.terms, {"stock": given["stock"]}).stock if "stock" in given else sale.terms.stock


def _cautions(sales: Sequence[History], given: Mapping[str, object]) -> list[str]:
    """What makes the comparison with the actual revenue an uneven one."""
    cautions = []
    if "stock" in given and (short := [sale for sale in sales if sale.items_sold() > _stock(sale, given)]):
        sale = max(short, key=History.items_sold)
        others = f", and below the sales of {counted(len(short) - 1, 'other product')}" if len(short) > 1 else ""
        cautions.append(
            f"--stock {_stock(sale, given):,} is below the {sale.items_sold():,} items that {shown(sale.product_id)} "
            f"sold{others}. The policies have less to sell, so their revenue cannot be compared with the actual one."
        )
    if unviewed := sum(sale.unviewed_orders for sale in sales):
        cautions.append(
            f"{counted(unviewed, 'order')} could not be tied to a view, and each counts as one more visitor. If those "
            "buyers' views are in the log, they count twice; name the column that joins them with --column buyer=NAME."
        )
    return cautions


def _verdict(figures: Mapping[str, Any]) -> str:
    """A policy is called better or worse only where its whole interval, or both its bounds, are."""
    currency, actual, policies = figures["currency"], figures["actual_revenue"], figures["policies"]
    earned = f"the {money(actual, currency)} {currency} that the sale earned"
    if (best := max(policies, key=lambda policy: policy["low"]))["low"] > actual:
        more = " to ".join(money(best[end] - actual, currency) for end in ("low", "high"))
        return f"{best['policy']} would likely have earned {more} more than {earned}."
    if all(policy["high"] < actual for policy in policies):
        if figures["stock"] < figures["items_sold"]:
            stock, sold = counted(figures["stock"], "item"), figures["items_sold"]
            return f"With {stock}, no policy is likely to have matched {earned} from {sold:,}."
        return f"No policy tried here is likely to have matched {earned}."
    return f"This recording does not show that any policy would have beaten {earned}."


def _assumed(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    length = duration_text(figures["seconds"])
    return [
        ("Traffic", f"the {figures['arrivals']:,} recorded visitors at their recorded times, over {length}"),
        ("Who ordered", "would pay at least the price that they saw"),
        ("Who did not", "would pay less than the price that they saw"),
        ("How much", "is drawn from demand curves that fit the recording"),
    ]


def _section(result: Backtest) -> Section:
    figures, currency = result.figures, result.figures["currency"]
    rows, notes = [["actual", money(figures["actual_revenue"], currency), "", ""]], []
    for policy in figures["policies"]:
        span = f"{money(policy['low'], currency)} to {money(policy['high'], currency)}"
        is_estimate = policy["kind"] == "estimate"
        rows.append(
            [policy["policy"], money(policy["revenue"], currency), *([span, ""] if is_estimate else ["", span])]
        )
        if not is_estimate:
            notes.append(
                f"{policy['policy']} leans on prices that the recording never tried "
                f"({policy['untried_share']:.0%} of its offers or revenue), so it has bounds in place of an estimate."
            )
    low, high = (money(figures[end], currency) for end in ("lowest_tried", "highest_tried"))
    notes.append(f"The recording tried prices from {low} to {high}. Revenue is before refunds.")
    if figures["unpaid_carts"] or figures["order_sizes"].keys() - {1}:
        sizes = ", ".join(f"{count:,} for {size:,}" for size, count in figures["order_sizes"].items())
        notes.append(
            f"It sold {counted(figures['items_sold'], 'item')}. Orders asked for, by number of items: {sizes}. "
            f"{counted(figures['unpaid_carts'], 'cart', 'were')} never paid, and earned nothing."
        )
    revenue = [*policy_bars(figures["policies"]), Bar("actual", GREY, figures["actual_revenue"])]
    charged = {policy["policy"]: policy["prices_charged"] for policy in figures["policies"]}
    return Section(
        f"{figures['product_id']}: {figures['stock']:,} items, {figures['arrivals']:,} buyers",
        ["", f"revenue, {currency}", "90% interval", "bounds"],
        rows,
        notes,
        sale_charts(result.examples, revenue, result.fitted, "fitted demand"),
        _verdict(figures),
        prices_table({"actual": figures["actual_prices_charged"], **charged}, currency),
        _assumed(figures),
    )


def _most_revenue(sale: History, stock: int) -> int:
    """At most, a buyer who did not buy pays the price that they saw, for as many items as the largest recorded order,
    and any other buyer pays max_price.
    """
    top, largest = sale.terms.max_price, max(visit.quantity for visit in sale.visits)
    bids = [(top, visit.quantity) if visit.wanted else (min(top, visit.price or top), largest) for visit in sale.visits]
    revenue, left = 0, stock
    for price, quantity in sorted(bids, reverse=True):
        revenue += price * min(quantity, left)
        left -= min(quantity, left)
    return revenue


def _unjudged(sales: Sequence[History], given: Mapping[str, object]) -> list[dict[str, Any]]:
    """Totals by currency for the sales that get no backtest, with bounds that hold for any policy."""
    by_currency: dict[str, dict[str, Any]] = {}
    for sale in sales:
        terms, unit = sale.terms, minor_per_major(sale.terms.currency)
        row = by_currency.setdefault(
            terms.currency, {"currency": terms.currency, "sales": 0, "actual_revenue": 0, "low": 0, "high": 0}
        )
        row["sales"] += 1
        row["actual_revenue"] = round(row["actual_revenue"] + sale.charged / unit, 3)
        row["high"] = round(row["high"] + _most_revenue(sale, _stock(sale, given)) / unit, 3)
    return list(by_currency.values())


def findings(
    sales: Sequence[History],
    names: Sequence[str],
    given: Mapping[str, object],
    draws: int,
    advance: Callable[[float], None],
    unviewed: Collection[str] = (),
) -> tuple[dict[str, Any], list[Section]]:
    """The figures, as `--json` prints them, and the sections to show. `advance` gets shares of the work done.

    `unviewed` are the products of which a log has orders alone.
    """
    orders_only = [sale for sale in sales if sale.product_id in unviewed]
    sales = [sale for sale in sales if sale.product_id not in unviewed and any(visit.price for visit in sale.visits)]
    if not (sales or orders_only):
        raise InvalidInput("there are no offered prices to learn from; record the journal, or give a log with prices")
    one_price = sum(map(has_one_price, sales))
    judged: list[History] = []
    others: list[History] = []
    for sale in sales:
        enough = sum(bool(visit.price) for visit in sale.visits) >= FEWEST_OFFERS
        if enough and (one_price <= MOST_ONE_PRICE_SALES or not has_one_price(sale)):
            judged.append(sale)
        else:
            others.append(sale)
    results = []
    for sale in judged:
        policies = _policies(sale, names, given)
        step, seed = 1 / (len(judged) * len(policies) * draws), next(iter(policies.values())).seed
        results.append(backtest(sale, policies, draws, seed, partial(advance, step)))

    notes, unjudged = _cautions(sales, given), _unjudged(others, given)
    if orders_only:
        notes.append(
            f"{counted(len(orders_only), 'product', 'have')} orders and no views. "
            "Orders do not show who saw a price and left, so "
            "they cannot tell the share of visitors who buy, nor what another price or policy would have earned. "
            "Give a log that has the views too, or try assumptions with `simulate`."
        )
    if one_price:
        notes.append(
            f"{one_price:,} of {len(sales):,} products were offered at about one price. A log with about one price per "
            "product cannot tell what other prices would earn. Record a sale that tries several."
        )
    if others:
        notes.append(
            f"A sale with one price, or with fewer than {FEWEST_OFFERS} offers, gets only bounds, true of any policy."
        )
    sections = list(map(_section, results))
    if notes:
        rows = [
            [
                total["currency"],
                f"{total['sales']:,}",
                money(total["actual_revenue"], total["currency"]),
                f"0 to {money(total['high'], total['currency'])}",
            ]
            for total in unjudged
        ]
        sections.insert(
            0, Section("What this recording cannot tell", ["", "sales", "actual revenue", "bounds"], rows, notes)
        )
    document = {
        "confidence": 0.9,
        "sales": [result.figures for result in results],
        "unjudged": unjudged,
        "notes": notes,
    }
    return document, sections

"""What shops call their columns, their events and the states of their orders. Case and spacing do not count."""

from typing import get_args

from sellthrough.sale.events import CommandAction


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


ROLES = {
    "product": _names(
        """product_id product sku product_sku lineitem_sku item_sku variant_sku stock_code item_id item product_code
        item_code item_number product_number article_id article_number article variant_id listing_id asin aid
        artikelnummer artikel produkt producto produit product_name item_name lineitem_name"""
    ),
    "time": _names(
        """event_time timestamp time ts datetime created_at event_timestamp time_utc timestamp_utc timestamp_ms
        occurred_at ordered_at order_time order_timestamp order_purchase_timestamp invoice_time transaction_time
        purchase_time sale_time purchased_at created date_created processed_at paid_at sold_at time_of_day
        uhrzeit zeit zeitstempel heure hora"""
    ),
    "date": _names(
        """date event_date order_date invoice_date transaction_date purchase_date sale_date sales_date created_date
        datum bestelldatum rechnungsdatum fecha"""
    ),
    "zone": ("time_zone",),
    "event": _names("event_type event action event_name type transaction_type behavior_type behavior ereignis"),
    "arrival": ("arrival_id",),
    "buyer": _names(
        """buyer_id user_id customer_id visitor_id user user_session session_id customer buyer visitor client_id
        customer_number user_pseudo_id anonymous_id session customer_email email kundennummer kunde"""
    ),
    "price": _names(
        """price unit_price lineitem_price item_price product_price price_each price_per_unit sale_price item_cost
        price.amount price.value unit_price.amount unit_amount price_cents price_in_cents unit_price_cents
        einzelpreis preis prix precio"""
    ),
    "total": _names(
        """line_total item_total row_total line_amount total amount total_price total_amount revenue sales gross_sales
        net_sales total_paid total.amount amount_cents total_cents betrag"""
    ),
    "quantity": _names(
        """quantity qty lineitem_quantity item_quantity product_quantity quantity_ordered qty_ordered order_quantity
        quantity_purchased quantity_sold units units_sold menge anzahl quantité cantidad"""
    ),
    "returned": _names("qty_refunded quantity_refunded refunded_quantity refunded_qty qty_returned quantity_returned"),
    "currency": _names("currency currency_code order_currency price_currency ccy währung devise moneda"),
    "order": _names(
        """order_id order_number order_no order order_name invoice_no invoice_number invoice_id invoice transaction_id
        receipt_id bestellnummer rechnungsnummer"""
    ),
    "status": _names("financial_status payment_status order_status status"),
    "attempt": ("attempt_id",),
    "restock": ("restock",),
}
ONLY_ORDERS_HAVE = frozenset(("quantity", "total", "order", "attempt"))

COMMANDS = get_args(CommandAction)
MEANINGS = ("arrival", "reserve", "buy", "decline", "cancel", "ignore", *COMMANDS)
EVENTS = {name: name for name in MEANINGS} | {"view": "arrival", "purchase": "buy", "order": "buy", "refund": "cancel"}
# A log may have several of these for one step, such as a view and a click. So only the first that it has counts, and
# only if it has none of those above.
OTHER_EVENT_NAMES = {
    "arrival": _names("view_item product_viewed product_view viewed views detail pv page_view visit click clicks"),
    "buy": _names("order_completed purchased purchases orders ordered sale sold bought transaction payment"),
    "cancel": _names("order_refunded refunded refunds return returned credit_note cancelled canceled cancellation"),
}

PAID_STATUSES = _names(
    "paid complete completed processing shipped delivered fulfilled closed succeeded bezahlt offered"
)
UNPAID_STATUSES = _names(
    "voided void cancelled canceled failed declined expired unpaid pendingpayment wccancelled wcfailed storniert annulé"
)
REFUNDED_STATUSES = _names("refunded returned wcrefunded erstattet remboursé")
NO_PRODUCT = ("-", "null", "NULL", "None", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "\\N")

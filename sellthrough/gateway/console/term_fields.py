"""Each term of a sale as a field of a form: its group, its name for a seller, and what it does."""

from typing import NamedTuple


class Field(NamedTuple):
    label: str
    help: str


POLICIES_IN_WORDS = {
    "capped-ucb": "learns price by price",
    "adaptive": "learns one demand curve",
    "fixed": "one price, which you set",
    "capped-ucb-paper": "as in the research paper",
}

BASICS = "The sale"
GROUPS = {
    BASICS: {
        "stock": Field("Stock", "Items for sale in all, with those already sold. No more are ever sold."),
        "usual_price": Field("Usual price", "What you would charge otherwise. Prices start near it."),
        "currency": Field("Currency", "A code such as USD, EUR or JPY. USD if empty."),
        "buyers": Field("Visitors expected", "All who will see a price, whether or not they buy. A guess will do."),
        "ends_at": Field("End", "When the sale closes. Give this, the visitors expected, or both."),
        "traffic": Field("Traffic", "When most visitors come: steadily, at the launch or at the last minute."),
        "min_price": Field("Lowest price", "No offer is lower. Half the usual price if empty."),
        "max_price": Field("Highest price", "No offer is higher. Twice the usual price if empty."),
    },
    "How prices are chosen": {
        "policy": Field("Policy", "Choose fixed to stop learning and charge one price."),
        "price": Field("Fixed price", "For the policy fixed alone. The usual price if empty."),
        "price_ending": Field("Price ending", "With 0.99, prices are such as 18.99 and 19.99."),
        "price_step": Field("Price step", "Every price is a multiple of this, such as 0.05 or 5."),
        "prices": Field("Only these prices", "With semicolons between them, such as 19.99; 24.99; 29.99."),
        "price_interval": Field(
            "One public price for", "Such as 10m or 2h. Everyone sees one price, which stays that long."
        ),
        "max_step": Field("Largest change", "A share of the price: with 0.15, one change is at most 15%."),
        "unsold_value": Field("Worth if unsold", "What an item left at the end is worth. Nothing is sold for less."),
    },
    "Offers, carts and orders": {
        "starts_at": Field("Start", "No prices are given before this. At once if empty."),
        "offer_ttl": Field("Offer lasts", "How long a visitor keeps a price, such as 90s or 1h. 5m if empty."),
        "hold": Field("Hold an item for each offer", "Then buying one item in time never finds it sold out."),
        "cart_ttl": Field("Cart lasts", "How long a cart keeps its items, such as 15m. As long as an offer if empty."),
        "max_cart_time": Field("Cart lasts at most", "With all its renewals, such as 1h. Three carts' time if empty."),
        "max_quantity": Field("Items in one order", "The most that one order may have. 10 if empty."),
        "max_per_buyer": Field("Items for one buyer", "The most for one buyer id. No limit if empty."),
        "cancel_window": Field("Refunds for", "Such as 14d; it can only be raised. If empty, 30 days from the end."),
    },
    "For specialists": {
        "repeat_window": Field("Repeats recognised for", "From when an offer expires. 10m if empty."),
        "delta": Field("Ladder step", "For the CappedUCB policies: the share between two prices that they try."),
        "alpha": Field("Optimism", "For the CappedUCB policies: higher tries doubtful prices for longer."),
        "seed": Field("Seed", "For a policy's random choices. 0 if empty."),
    },
}
FIELDS = {name: field for group in GROUPS.values() for name, field in group.items()}

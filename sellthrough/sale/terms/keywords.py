"""The terms as typed keyword arguments, so that an editor completes and checks them."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, Literal, TypedDict

import numpy as np

from sellthrough.sale.policy import Policy

Number = int | float | Decimal | str | np.integer[Any] | np.floating[Any]
Duration = timedelta | np.timedelta64 | Number  # seconds, or text such as "5m"
Moment = datetime | Number  # with a zone; or RFC 3339 text, or seconds


class TermKeywords(TypedDict, total=False):
    """The keywords that open a sale. docs/events.md explains each term. None means that it is left out."""

    # From here, written by `make generate`.
    stock: Number | None
    buyers: Number | None
    ends_at: Moment | None
    max_price: Number | None
    min_price: Number | None
    prices: Iterable[Number] | None
    currency: str | None
    offer_ttl: Duration | None
    hold: bool | np.bool_ | None
    policy: str | type[Policy] | None
    seed: Number | None
    repeat_window: Duration | None
    cancel_window: Duration | None
    starts_at: Moment | None
    cart_ttl: Duration | None
    max_cart_time: Duration | None
    max_quantity: Number | None
    max_per_buyer: Number | None
    price_step: Number | None
    usual_price: Number | None
    traffic: Literal["steady", "launch", "last-minute"] | None
    price_interval: Duration | None
    max_step: Number | None
    price_ending: Number | None
    unsold_value: Number | None
    prior: Sequence[Mapping[str, object]] | None
    delta: Number | None
    alpha: Number | None
    price: Number | None
    policy_options: Mapping[str, Number | np.bool_] | str | None
    # To here.


class UpdateKeywords(TermKeywords, total=False):
    """The keywords of `update`: any term, or `add_stock`."""

    add_stock: Number | None

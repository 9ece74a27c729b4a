import json
from datetime import timedelta

import numpy as np
import pytest

from sellthrough import InvalidInput, Pricer
from sellthrough.analysis.files.typed import typed_limit_of_time, typed_term
from sellthrough.sale.events.decoding import DECODERS, command_from
from tests.support.rig import run_cli


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("buyers", "1,000", "1000"),
        ("buyers", "1.000.000", "1000000"),
        ("buyers", "12 500", "12500"),
        ("buyers", "1e3", "1e3"),
        ("max_price", "19,99", "19.99"),
        ("max_price", "1.299,00", "1299.00"),
        ("max_price", "1,299.00", "1299.00"),
        ("min_price", "0.125", "0.125"),
        ("alpha", "1.125", "1.125"),
        ("max_step", "0,15", "0.15"),
        ("prices", "19.99,24.99", ["19.99", "24.99"]),
        ("prices", "19,99;24,99", ["19.99", "24.99"]),
        ("prices", "19,99 24,99", ["19.99", "24.99"]),
        ("prices", "19,99, 24,99", ["19.99", "24.99"]),
        ("prices", "5,10", ["5", "10"]),
        ("prices", "300,200,100", ["300", "200", "100"]),
        ("prices", "20,10,30", ["20", "10", "30"]),
        ("prices", "19,29,49,99", ["19", "29", "49", "99"]),
        ("offer_ttl", "5m", "300"),
        ("offer_ttl", "1,5 h", "5400"),
        ("offer_ttl", "1h30m", "5400"),
        ("cancel_window", "30d", "2592000"),
        ("ends_at", "1900000000", "1900000000"),
    ],
)
def test_a_typed_term_is_read_rightly(name, text, value):
    assert typed_term(name, text, lambda: "USD") == value


@pytest.mark.parametrize(
    ("name", "text", "doubt"),
    [
        ("buyers", "1.000", "could be 1000 or 1;"),
        ("stock", "2.500", "could be 2500 or 2.5;"),
        ("max_price", "1.299", "could be 1299 or 1.2990"),
        ("usual_price", "1,500", "could be 1500 or 1.5;"),
        ("offer_ttl", "1.000", "could be 1000 or 1;"),
        ("offer_ttl", "3M", "a duration such as"),
        *(
            ("prices", text, "semicolons")
            for text in ("19,99,24,99", "9,50,12,90", "19,99", "19,90", "9,50,60,90", "1,000,2,000", "999,1,299")
        ),
        *(
            ("ends_at", text, " 2030-01-31T")
            for text in ("20300131", "203001311800", "20300131180000", "31012030", "300131")
        ),
        ("starts_at", "20300131", "looks like a date"),
    ],
)
def test_a_doubt_in_a_typed_term_is_named(name, text, doubt):
    with pytest.raises(InvalidInput, match=doubt):
        typed_term(name, text, lambda: "USD")


def test_the_currency_settles_three_decimals():
    assert typed_term("price", "1.250", lambda: "KWD") == "1.250"
    assert typed_term("price", "1,250", lambda: "JPY") == "1250"


def test_a_date_alone_limits_a_selection():
    assert typed_limit_of_time("--since", "1970-01-03") == 2 * 86_400_000


@pytest.mark.parametrize("duration", ["2m", "120 s", timedelta(minutes=2), np.timedelta64(2, "m"), np.float32(120)])
def test_python_takes_durations_and_numpys_flags_and_numbers(duration):
    terms = {"stock": np.int64(5), "buyers": np.uint8(9), "prices": np.array([9.99], np.float32), "hold": np.True_}
    pricer = Pricer(**terms, offer_ttl=duration)
    assert str(pricer.offer(np.int32(1), now=np.int64(0), learn=np.False_).price) == "9.99"
    assert pricer.buy(1, quantity=np.int16(2)).quantity == 2
    assert pricer.cancel(1, restock=np.False_).restock is False
    assert [pricer.summary(outlook=False)[name] for name in ("offer_ttl", "hold")] == [120, True]
    sent = command_from({"product_id": "p", "action": "open", "hold": np.True_, "offer_ttl": duration}).terms
    assert (sent["hold"], float(sent["offer_ttl"])) == (True, 120)


def test_a_command_on_the_topic_takes_a_duration():
    record = json.dumps({"product_id": "p", "action": "update", "cart_ttl": "2h"}).encode()
    assert DECODERS["commands"].one(record).terms == {"cart_ttl": "7200"}


def test_the_flags_read_what_is_typed():
    assert "could be 1000 or 1" in run_cli("open", "hat", "--stock=5", "--buyers=1.000", "--max-price=9", status=2)
    flags = "--buyers=1,000", "--prices=19,99;24,99", "--delay=2m", "--offer-ttl=1h", "--runs=2", "--policy=fixed"
    assert "1,000 buyers" in (said := run_cli("simulate", *flags)) and "after 2 minutes" in said

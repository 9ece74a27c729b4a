import json
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote, urlencode

import pytest

from sellthrough.gateway.openapi import openapi
from tests.support.http import SELLER, SHOP, call

TERMS = {"action": "open", "stock": 10, "policy": "fixed", "price": 5}


@pytest.fixture(autouse=True)
def nothing_that_it_accepts_becomes_a_dead_letter_or_an_error(shared, gateway):
    """Each test answers for its own requests."""

    def faults():
        letters = shared.workers[0].metric("sellthrough_dead_letters_total")
        return letters, gateway.metric("sellthrough_gateway_requests_total", code="500")

    before = faults()
    yield
    assert None not in before and faults() == before


def order(gateway, product, arrival):
    return call(gateway, f"/v1/orders?{urlencode({'product_id': product, 'arrival_id': arrival})}", token=SHOP)


def test_answers_are_the_topics_json_and_a_key_makes_every_retry_a_repeat(shared, gateway):
    def twice(path, key, **body):
        first, second = (call(gateway, path, {"product_id": "hat", **body}, key=it) for it in (key, f'"{key}"'))
        assert (first.status, first.body) == (200, second.body)
        return first.json

    assert twice("/v1/commands", "c1", **TERMS) == shared.answers("hat", "c1", "open")[0]
    assert twice("/v1/commands", "c2", action="update", add_stock=5)["stock"] == 15
    assert twice("/v1/offers", "view") == shared.answers("hat", "view")[0]
    assert twice("/v1/purchases", "p1", arrival_id="view", quantity=4)["total"] == "20.00"
    for key in ("r1", "r2"):
        assert twice("/v1/purchases", key, arrival_id="view", action="cancel", quantity=1)["attempt_id"] == key
    assert order(gateway, "hat", "view").json.items() >= {"status": "confirmed", "price": "5.00", "quantity": 2}.items()
    sale = call(gateway, "/v1/products/hat").json
    assert (sale["stock"], sale["sold"], sale["offers"], "outlook" in sale) == (15, 2, {"offered": 1}, True)


def test_an_id_in_the_body_wins_and_only_offers_and_commands_get_one_made(shared, gateway):
    shared.open("cap")
    assert call(gateway, "/v1/offers", {"product_id": "cap", "arrival_id": 7}, key="k").json["arrival_id"] == "7"
    assert len({call(gateway, "/v1/offers", {"product_id": "cap"}).json["arrival_id"] for _ in range(2)}) == 2
    bought = [call(gateway, "/v1/purchases", {"product_id": "cap", "arrival_id": 7}).json for _ in range(2)]
    assert [(it["status"], it["attempt_id"]) for it in bought] == [("confirmed", None)] * 2
    unknown = call(gateway, "/v1/offers", {"product_id": "never opened"})
    assert (unknown.status, unknown.json["status"]) == (200, "unknown_product")


def test_a_refused_command_and_a_reused_id_are_problems_that_hold_the_result(shared, gateway):
    refused = call(gateway, "/v1/commands", {"product_id": "pen", **TERMS, "minPrice": 1})
    assert (refused.problem, refused.json["result"]["status"]) == ((422, "refused"), "refused")
    assert "did you mean min_price" in refused.json["detail"]
    call(gateway, "/v1/commands", {"product_id": "pen", **TERMS}, key="once")
    for other in ({"action": "close"}, TERMS | {"stock": 77}):
        reused = call(gateway, "/v1/commands", {"product_id": "pen", **other}, key="once")
        assert (reused.problem, reused.json["result"]["status"]) == ((422, "command_id_reused"), "refused")
    call(gateway, "/v1/offers", {"product_id": "pen", "arrival_id": "a"})
    for fields, ignored in (({"qty": 3}, ["qty"]), ({"quantity": 3}, ["quantity"])):
        bought = call(gateway, "/v1/purchases", {"product_id": "pen", "arrival_id": "a", **fields}, key="press").json
        assert (bought["status"], bought["quantity"], bought["ignored"]) == ("confirmed", 1, ignored)
    shared.cli("audit")


def test_a_listing_page_gets_a_hundred_prices_and_the_seller_pages_through_them(gateway):
    products = [f"zz{number:03}" for number in range(100)]
    for price, product in enumerate(products, 1):
        call(gateway, "/v1/commands", {"product_id": product, **TERMS, "price": price})
    page = {"arrivals": [{"product_id": product} for product in products]}
    first, second = (call(gateway, "/v1/offers/batch", page, SHOP, key="page-1") for _ in range(2))
    assert [offer["price"] for offer in first.json["offers"]] == [f"{price}.00" for price in range(1, 101)]
    assert first.body == second.body
    assert call(gateway, "/v1/offers/batch", {"arrivals": page["arrivals"] * 2}).problem == (413, "too_large")
    two_buyers = {"arrivals": [{"product_id": "none", "buyer_id": buyer} for buyer in ("ann", "bob", "ann")]}
    first, second = (call(gateway, "/v1/offers/batch", two_buyers, key="k").json["offers"] for _ in range(2))
    assert ([offer["arrival_id"] == "k" for offer in first], first) == ([True, False, True], second)
    after, listed = "zz", []
    while after:
        answer = call(gateway, f"/v1/products?limit=50&after={after}").json
        listed.append([(sale["product_id"], sale["offers"]["offered"]) for sale in answer["products"]])
        after = answer["next"]
    assert listed == [[(product, 1) for product in half] for half in (products[:50], products[50:])]


@pytest.mark.parametrize("product", ["a/b?c#d %2F+é\n", "..", "<b>", "batch"])
def test_an_awkward_id_stays_text(gateway, product):
    call(gateway, "/v1/commands", {"product_id": product, **TERMS})
    call(gateway, "/v1/offers", {"product_id": product, "arrival_id": product})
    assert call(gateway, f"/v1/products/{quote(product, safe='').replace('.', '%2E')}").json["product_id"] == product
    assert order(gateway, product, product).json["status"] == "offered"


@pytest.mark.parametrize(
    ("path", "body", "problem", "field"),
    [
        *(("/v1/offers", body, (400, "unreadable_body"), None) for body in (b"", b"{", b"[]", b"\xff", b"\0" * 9)),
        ("/v1/commands", b'{"prices":' + b"[" * 50_000, (400, "unreadable_body"), None),
        ("/v1/offers", {"product_id": "x" * 257}, (422, "invalid_field"), "product_id"),
        ("/v1/offers", b'{"product_id": "\\ud800"}', (422, "invalid_field"), "product_id"),
        ("/v1/offers", {"product_id": "x", "note": "x" * 2**17}, (413, "too_large"), None),
        ("/v1/offers", [b"x" * 2**16] * 3, (413, "too_large"), None),  # chunked, with no length
        ("/v1/offers/batch", {"arrivals": [{"product_id": 1}, {}]}, (422, "invalid_field"), "arrivals[1].product_id"),
        ("/v1/offers/batch", {"arrivals": []}, (422, "invalid_field"), "arrivals"),
        ("/v1/purchases", {"product_id": "x", "arrival_id": 1, "quantity": 1.5}, (422, "invalid_field"), "quantity"),
        ("/v1/purchases", {"product_id": "x"}, (422, "invalid_field"), "arrival_id"),
        ("/v1/commands", {"product_id": "x", "action": "sell"}, (422, "invalid_field"), "action"),
        ("/v1/orders?product_id=x", None, (422, "invalid_field"), "arrival_id"),
        ("/v1/orders?product_id=x&arrival_id=y", None, (404, "unknown_offer"), None),
        ("/v1/products?limit=0", None, (422, "invalid_field"), "limit"),
        ("/v1/products/x", None, (404, "unknown_product"), None),
        ("/v1/offers", None, (405, "wrong_method"), None),
        ("/v2", None, (404, "unknown_route"), None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_gets_a_problem_that_names_the_field(gateway, path, body, problem, field):
    reply = call(gateway, path, body)
    assert (reply.problem, reply.json.get("field")) == (problem, field)


def test_each_route_needs_its_kind_of_token(gateway):
    for path, operations in openapi(needs_token=True)["paths"].items():
        ((method, operation),) = operations.items()
        statuses = [
            call(gateway, path.replace("{id}", "x"), token=token, method=method.upper()).status
            for token in (None, "", SHOP[:-1], SHOP, "an-older-shop-token", SELLER)
        ]
        refusals = [status if status in (401, 403) else None for status in statuses]
        for_a_shop = 403 if path.startswith(("/v1/commands", "/v1/products")) else None
        expected = [401] * 3 + [for_a_shop] * 2 + [None] if path.startswith("/v1") else [None] * 6
        assert (refusals, bool(operation["security"])) == (expected, path.startswith("/v1")), path
    assert call(gateway, "/v1/products", token=None).headers["WWW-Authenticate"] == "Bearer"


def test_a_token_in_a_broken_request_is_not_logged(gateway):
    host, port = gateway.http.split(":")
    with socket.create_connection((host, port)) as connection:
        connection.sendall(f"GET /v1/products HTTP/1.1\r\nAuthorization: Bearer {SELLER}\x01\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    assert "token-" not in gateway.said() + call(gateway, "/metrics").body.decode()


def test_schemathesis_finds_the_running_gateway_true_to_its_openapi_document(shared, gateway, tmp_path):
    shared.open("0")  # an id that generated requests often have
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{gateway.url}/openapi.json"]
    command += ["--max-examples=25", "--generation-deterministic", f"--header=Authorization: Bearer {SELLER}"]
    # A command's terms can fit their schema and be refused, or break it and be ignored, as they are beside `pause`.
    (tmp_path / "schemathesis.toml").write_text(
        '[[operations]]\ninclude-path = "/v1/commands"\n'
        "checks.positive_data_acceptance.enabled = false\nchecks.negative_data_rejection.enabled = false\n"
    )
    subprocess.run(command, cwd=tmp_path, env=shared.env | {"no_proxy": "127.0.0.1"}, check=True)


def test_it_serves_its_openapi_document(gateway):
    assert json.loads(call(gateway, "/openapi.json").body) == json.loads(json.dumps(openapi(needs_token=True)))

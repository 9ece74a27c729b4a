"""A gateway without tokens, without a worker, without its servers, and when it is told to stop."""

import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from sellthrough import InvalidInput
from sellthrough.gateway.access import Access
from sellthrough.gateway.problems import Rejection
from sellthrough.gateway.settings import GatewaySettings
from sellthrough.local.processes import free_port
from sellthrough.monitoring.routes import MOST_CONNECTIONS
from tests.support.http import call
from tests.support.rig import SELLTHROUGH, Rig, Worker, until

HAT = {"product_id": "hat"}


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "shop.example", "127.0.0.1.example"])
@pytest.mark.parametrize("tokens", ["", " , "])
def test_it_will_not_listen_beyond_loopback_without_tokens(host, tokens):
    with pytest.raises(InvalidInput, match="SELLTHROUGH_SHOP_TOKEN"):
        Access(GatewaySettings((host, 8080), tokens))
    assert Access(GatewaySettings((host, 8080), "token")).needs_token


def test_one_token_cannot_be_both_kinds():
    with pytest.raises(InvalidInput, match="make them differ") as refusal:
        Access(GatewaySettings(("127.0.0.1", 8080), "other,s3cret", "s3cret"))
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    "foreign",
    [
        *({"Host": host} for host in ("shop.example", "localhost.example:80", "127.0.0.1.example", "127.0.0.1@x", "")),
        *({"Origin": origin} for origin in ("https://shop.example", "null", "http://localhost:3000")),
        {"X-Forwarded-For": "192.0.2.1"},
    ],
)
@pytest.mark.parametrize("host", ["localhost:8080", "127.0.0.1", "[::1]:8080"])
def test_without_tokens_only_this_machines_own_requests_pass(host, foreign):
    access, own = Access(GatewaySettings(("127.0.0.1", 8080))), {"Host": host, "Origin": f"http://{host}"}
    access.check(own, "seller")
    with pytest.raises(Rejection, match="without tokens"):
        access.check({"Host": host} | foreign, "anyone")


def in_flight(gateway):
    return gateway.metric("sellthrough_gateway_requests_in_flight")


def test_waiting_and_requests_in_flight_are_bounded_and_a_stop_finishes_them(rig):
    worker, gateway = rig.worker("--session-timeout", "60"), rig.gateway("--max-requests", "5", "--timeout", "60")
    assert call(gateway, "/v1/offers", HAT, headers={"Host": "shop.example"}).problem == (403, "foreign_request")
    rig.open("hat")
    rig.offer("hat", "paying")
    worker.process.send_signal(signal.SIGSTOP)
    late = call(gateway, "/v1/commands", HAT | {"action": "update", "add_stock": 1}, wait_s=0.2)
    assert (late.problem, late.json["product_id"]) == ((504, "no_answer"), "hat")
    page = call(gateway, "/v1/offers/batch", {"arrivals": [HAT]}, key="page", wait_s=0.1)
    assert (page.problem, page.json["arrival_ids"]) == ((504, "no_answer"), ["page"])
    assert gateway.metric("sellthrough_gateway_unanswered_total") == 2

    with ThreadPoolExecutor(5) as callers:
        waiting = [callers.submit(call, gateway, "/v1/offers", HAT) for _ in range(4)]
        until(lambda: in_flight(gateway) == 4)
        crowded_out = call(gateway, "/v1/offers", HAT)
        assert (crowded_out.problem, crowded_out.headers["Retry-After"]) == ((429, "too_many_requests"), "1")
        waiting.append(callers.submit(call, gateway, "/v1/purchases", HAT | {"arrival_id": "paying"}))
        until(lambda: in_flight(gateway) == 5)

        gateway.process.terminate()
        assert "stopping" in until(gateway.refusal)
        too_late = call(gateway, "/v1/offers", HAT)
        assert (too_late.problem, too_late.headers["Retry-After"]) == ((503, "unavailable"), "1")
        worker.process.send_signal(signal.SIGCONT)
        assert [reply.result().json["status"] for reply in waiting] == ["offered"] * 4 + ["confirmed"]
    assert gateway.process.wait(20) == 0
    assert "Traceback" not in gateway.said()
    retried = HAT | {"action": "update", "add_stock": 1, "command_id": late.json["command_id"]}
    assert call(rig.gateway(), "/v1/commands", retried).json["stock"] == 11 == rig.status("hat")["stock"]


def test_one_stuck_partition_costs_a_listing_page_only_its_own_products(rig):
    workers, gateway = [rig.worker("--session-timeout", "60") for _ in range(2)], rig.gateway()
    products = list({rig.home(f"p{number}"): f"p{number}" for number in range(20)}.values())
    until(lambda: [len(worker.partitions()) for worker in workers] == [1, 1])
    for product in products:
        rig.open(product)
    (stuck,) = workers[0].partitions()
    workers[0].process.send_signal(signal.SIGSTOP)
    page = call(gateway, "/v1/offers/batch", {"arrivals": [{"product_id": it} for it in products]}, wait_s=2)
    expected = ["no_answer" if rig.home(product) == stuck else "offered" for product in products]
    assert [offer["status"] for offer in page.json["offers"]] == expected


def test_it_waits_for_the_topics_and_sells_without_redis(servers, tmp_path):
    with Rig(servers, tmp_path, create=False) as rig:
        gateway = rig.gateway("--redis", f"redis://:s3cret@127.0.0.1:{free_port()}", ready=False)
        until(lambda: "start a worker" in gateway.said())
        assert call(gateway, "/v1/offers", HAT).problem == (503, "unavailable")
        assert call(gateway, "/healthz").status == 200
        rig.worker("--partitions", "2")
        gateway.wait_ready()
        assert call(gateway, "/v1/offers", HAT).json["status"] == "unknown_product"
        without_redis = call(gateway, "/v1/products")
        assert without_redis.problem == (503, "unavailable")
        assert "s3cret" not in without_redis.body.decode() + gateway.said()


def test_it_is_not_ready_while_kafka_is_frozen(rig):
    gateway = rig.gateway()
    rig.servers.kafka.process.send_signal(signal.SIGSTOP)
    try:
        assert "Kafka does not answer" in until(gateway.refusal)
        assert call(gateway, "/v1/offers", HAT).problem == (503, "unavailable")
    finally:
        rig.servers.kafka.process.send_signal(signal.SIGCONT)
    gateway.wait_ready()


def gateway_with_ulimit(rig, flags):
    command = ["sh", "-c", f'ulimit {flags} && exec "$@"', "sh", *SELLTHROUGH, "gateway"]
    rig.gateways.append(gateway := Worker(command, rig.folder / "limited.log", rig.env, None))
    return gateway.wait_ready()


def idle_connections(stack, server, count):
    """In turns: one that sends nothing, one that sends half a request, and one that was answered."""
    host, port = server.http.split(":")
    connections = [stack.enter_context(socket.create_connection((host, int(port)), 30)) for _ in range(count // 3 * 2)]
    for connection in connections[::2]:
        connection.sendall(b"GET /healthz HT")
    for _ in range(count // 3):
        answered = stack.enter_context(socket.create_connection((host, int(port)), 30))
        answered.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert b"200 OK" in answered.recv(1_000)
    return connections


def test_idle_connections_make_way_for_requests_and_none_in_flight_is_closed(rig):
    worker, gateway = rig.worker("--session-timeout", "60"), gateway_with_ulimit(rig, "-n 200")
    assert "allows 75 requests in flight, not 2000; raise `ulimit -n`" in gateway.said()
    rig.open("hat")
    with ExitStack() as stack, ThreadPoolExecutor(1) as caller:
        worker.process.send_signal(signal.SIGSTOP)
        waiting = caller.submit(call, gateway, "/v1/offers", HAT)
        until(lambda: in_flight(gateway) == 1)
        idle_connections(stack, gateway, 330)
        worker.process.send_signal(signal.SIGCONT)
        assert waiting.result().json["status"] == call(gateway, "/v1/offers", HAT).json["status"] == "offered"
        assert gateway.said().count("closing those idle longest") == 1

    with ExitStack() as stack:
        assert idle_connections(stack, worker, MOST_CONNECTIONS + 30)[1].recv(1) == b""
        assert call(worker, "/healthz").status == 200


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_NOFILE"), reason="another process's limits cannot be read here")
def test_it_raises_a_low_limit_of_open_files(rig):
    gateway = gateway_with_ulimit(rig, "-S -n 200")
    soft, hard = psutil.Process(gateway.process.pid).rlimit(psutil.RLIMIT_NOFILE)
    assert soft >= min(hard, GatewaySettings.max_requests + 1_000)

"""Ways of being stuck: each fails a probe that names the cause, and passes when the cause does."""

from concurrent.futures import ThreadPoolExecutor

from sellthrough.monitoring import scrape
from sellthrough.sale.times import wall_ms
from tests.support.rig import ids, until
from tests.support.selling import assert_intact, exit_message, sell_some


def hold_one(worker, rig, id):
    assert rig.offer("hat", id)["status"] == "offered"
    assert held(worker) == 1


def held(worker):
    return worker.metric("sellthrough_stock_held", product="hat")


def leave_open(rig, topic):
    producer = rig.transactional()
    producer.begin_transaction()
    rig.send(topic, {"product_id": "other", "arrival_id": "hidden"}, 1 - rig.home("hat"), producer=producer)
    producer.flush()
    return producer


def test_an_open_transaction_is_named_and_delays_holds_only_if_it_may_hide_purchases(rig):
    worker = rig.worker()
    rig.open("hat", stock=1, hold=True, offer_ttl=1)
    of_arrivals = leave_open(rig, "arrivals")
    hold_one(worker, rig, "first")
    until(lambda: held(worker) == 0)
    of_arrivals.abort_transaction()

    of_purchases = leave_open(rig, "purchases")
    hold_one(worker, rig, "second")
    assert f"an open transaction hides partition {1 - rig.home('hat')} of {rig.cluster.topic('purchases')}" in until(
        worker.refusal
    )
    assert (held(worker), worker.metric("sellthrough_consumer_lag")) == (1, 1)
    assert worker.metric("sellthrough_stuck", cause="open_transaction") == 1
    assert worker.metric("sellthrough_hold_delay_seconds", partition=str(rig.home("hat"))) > 9
    assert "commit or abort" in rig.cli("doctor", status=1)
    of_purchases.commit_transaction()
    until(lambda: held(worker) == 0 and not worker.refusal())


def test_workers_with_different_redis_servers_say_so(rig):
    session = "--session-timeout", "6"
    first, second = rig.worker(*session), rig.worker(*session, "--redis", rig.servers.redis_url.removesuffix("0") + "1")
    assert "1 of 2 report" in rig.cli("doctor")
    for worker in (first, second):
        assert "the same --redis" in until(worker.refusal)
        assert worker.metric("sellthrough_stuck", cause="no_owner") == 1
    second.stop()
    until(lambda: not first.refusal())


def test_a_full_redis_fails_the_probes_answers_purchases_and_frees_itself(rig):
    worker = rig.worker()
    rig.open("cap")
    rig.offer("cap", "paying")
    rig.open("hat", stock=10**6, buyers=10**7, offer_ttl=8, repeat_window=1)
    before = rig.redis.info()["used_memory"]
    long_ids = [f"{id}{hash(id)}{hash(id * 2)}{hash(id * 3)}" for id in ids(40_000)]
    rig.crowd("hat", long_ids)
    rig.redis.config_set("maxmemory", (before + rig.redis.info()["used_memory"]) // 2)
    try:
        assert "raise maxmemory" in until(lambda: worker.refusal("/healthz"))
        assert worker.metric("sellthrough_stuck", cause="redis_full") == 1
        rig.send("arrivals", {"product_id": "cap", "arrival_id": "waiting"})
        rig.send("purchases", {"product_id": "cap", "arrival_id": "waiting"})
        assert rig.buy("cap", "paying")["status"] == "confirmed"
        assert worker.refusal()
        assert worker.metric("sellthrough_offers_total", product="cap") == 1
        assert rig.answers("cap", "waiting")[0]["status"] == "offered"
        assert rig.answers("cap", "waiting", "buy")[0]["status"] == "confirmed"
        until(lambda: not worker.refusal("/healthz"))
        assert rig.buy("cap", "never came")["status"] == "unknown_offer"
        rig.redis.config_set("maxmemory", 1)
        rig.wipe_redis()
        until(lambda: "until you raise its maxmemory" in (worker.refusal() or ""))
    finally:
        rig.redis.config_set("maxmemory", 0)
    assert rig.buy("cap", "paying")["status"] == "confirmed"


def test_a_deleted_topic_is_named(rig):
    worker, topic = rig.worker(), rig.cluster.topic("purchases")
    rig.admin.delete_topics([topic])[topic].result()
    assert f"Kafka no longer lists {topic}" in exit_message(worker)


def test_a_refused_session_timeout_is_named(rig):
    assert "set --session-timeout between 6 and 1800" in exit_message(rig.worker("--session-timeout", "2", ready=False))


def test_a_producers_clock_that_is_ahead_voids_no_hold_and_is_reported(rig):
    worker = rig.worker()
    rig.open("hat", stock=2, hold=True, offer_ttl=4)
    rig.crowd("hat", ["in time", "too late"])
    assert rig.buy_all("hat", ["in time"], timestamp=wall_ms() + 600_000)[0]["status"] == "confirmed"
    until(lambda: held(worker) == 0)
    assert rig.buy_all("hat", ["too late"], timestamp=wall_ms() + 600_000)[0]["status"] == "expired"
    assert worker.metric("sellthrough_future_timestamps_total") == 2
    assert f"a producer to {rig.cluster.topic('purchases')} is " in rig.cli("doctor")


def test_by_default_a_hold_waits_for_a_purchase_that_is_slow_to_reach_kafka(rig):
    rig.worker(env={"SELLTHROUGH_GRACE": ""})
    rig.open("hat", stock=1, hold=True, offer_ttl=1)
    rig.offer("hat", "slow")
    stamped_ms = wall_ms()
    until(lambda: wall_ms() > stamped_ms + 5_000)
    assert rig.offer("hat", "rival")["status"] == "all_held"
    assert rig.buy_all("hat", ["slow"], timestamp=stamped_ms)[0]["status"] == "confirmed"


def test_a_flood_of_http_requests_takes_few_of_redis_connections(rig):
    worker, offers = sell_some(rig)
    before = rig.redis.info()["total_connections_received"]
    rig.redis.client_pause(1_000)  # so that all the requests are in flight at once
    with ThreadPoolExecutor(150) as callers:
        pages = set(callers.map(lambda _: scrape.get(worker.http, "/products"), range(150)))
    assert len(pages) == 1
    assert rig.redis.info()["total_connections_received"] - before < 10
    assert_intact(rig, offers)

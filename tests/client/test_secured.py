"""Logging in to a real broker and a real Redis."""

import asyncio
import json

import pytest

from sellthrough import Client
from sellthrough.monitoring import scrape
from tests.support.rig import run_cli
from tests.support.secured import PASSWORD, secured_rig


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with secured_rig(tmp_path_factory.mktemp("secured")) as rig:
        yield rig


def test_a_sale_runs_and_shows_no_secret(secured, tmp_path, monkeypatch):
    worker = secured.worker("--log-json")
    secured.cli("open", "hat", "--stock", 5, "--buyers", 50, "--max-price", 10, "--kafka-sasl", "PLAIN")
    for name, value in secured.env.items():
        monkeypatch.setenv(name, value)

    async def shop():
        async with Client() as client:
            return await client.buy("hat", (await client.quote("hat")).arrival_id)

    assert asyncio.run(shop()).status == "confirmed"
    assert secured.status("hat")["sold"] == 1
    said = [secured.cli(*words) for words in (["audit"], ["record", tmp_path / "r"], ["worker", "--help"])]
    said += [scrape.get(worker.http, path) for path in ("/metrics", "/products", "/readyz")]
    assert "s3cret" not in "".join([*said, worker.said(), (tmp_path / "r").read_text()])
    assert {json.loads(line)["level"] for line in worker.said().splitlines()} == {"info"}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"KAFKA_PASSWORD": "s3cret-typo"}, "refused the user or password"),
        ({"KAFKA_PASSWORD": "s3cret-typo", "KAFKA_SASL": "plain"}, "refused the user or password"),
        ({"KAFKA_SASL": "scram-sha-256"}, "does not take SASL"),
        ({"KAFKA_CA": "", "KAFKA_TLS": "1"}, "certificate of Kafka"),
        ({"REDIS_CA": ""}, "certificate of Redis"),
        ({"REDIS": "rediss://:s3cret-typo@127.0.0.1:{port}"}, "refused the password"),
    ],
)
def test_a_refusal_is_one_clear_line(secured, changes, cause):
    env = {f"SELLTHROUGH_{name}": value.format(port=secured.servers.redis_tls) for name, value in changes.items()}
    said = run_cli("worker", "--http", 0, status=1, env=secured.env | env)
    (line,) = [line for line in said.splitlines() if "serving metrics" not in line]
    assert (cause in line, "s3cret" in said) == (True, False)


def test_an_unencoded_password_is_not_echoed():
    assert "s3cret" not in run_cli("status", "--redis", f"redis://:{PASSWORD}@127.0.0.1:1", status=2)


def test_a_worker_that_may_not_create_topics_names_them(secured):
    prefix = f"{secured.cluster.prefix}-new"
    said = secured.cli("worker", "--http", 0, "--prefix", prefix, status=1)
    assert "with 8 partitions each" in said
    assert f"{prefix}.journal  (cleanup.policy=delete, retention.ms=-1" in said

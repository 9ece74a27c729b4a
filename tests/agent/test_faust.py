"""The worker as a Faust app: under Faust's command, beside a user's app, and what it assumes of the pinned Faust."""

import asyncio
import json
import subprocess
import sys
from types import SimpleNamespace

import faust
import pytest
import typer

from sellthrough.agent import app as app_module
from sellthrough.agent.app import PricingApp
from sellthrough.agent.partition.jobs import Job
from sellthrough.agent.settings import Servers, WorkerSettings, settings_from_environment
from sellthrough.cli.main import command_line
from sellthrough.client.cluster import Cluster
from sellthrough.errors import InvalidInput
from sellthrough.local.processes import Child, free_port
from sellthrough.monitoring import scrape
from sellthrough.state.database import Database
from sellthrough.state.formats import Progress, dump_json
from tests.support.rig import ROOT, clean_env, until

FAUST = [sys.executable, "-m", "faust", "-A", "sellthrough.agent.app"]
HOSTS_VARIABLES = {
    "APP_VERSION": "1.2.3",
    "WEB_PORT": "tcp://127.0.0.1:80",
    "BROKER_URL": "amqp://guest@127.0.0.1:1//",
    "APP_STORE": "ios",
    "APP_DEBUG": "verbose",
    "TIMEZONE": "CEST",
    "DJANGO_SETTINGS_MODULE": "shop.settings",
}


def app_on(servers):
    return PricingApp(
        WorkerSettings(Servers(Cluster(servers.kafka_address, "faust"), servers.redis_url), ("127.0.0.1", 0))
    )


async def test_a_table_reads_from_redis_and_keeps_its_writes_for_the_commit(servers):
    old, new = Progress(1, {"arrivals": 7}), Progress(1, {"arrivals": 8})
    async with Database(servers.redis_url, "faust") as database:
        await database.redis.hset(database.key(0, "progress"), "old", dump_json(old))
        tables = app_on(servers).pricing_tables
        assert isinstance(tables.progress, faust.Table)
        rows = (await tables.load(0))["progress"]
        tables.progress[0, "new"] = new
        assert dict(tables.progress) == {(0, "old"): old, (0, "new"): new}
        del tables.progress[0, "old"]
        assert (tables.progress.keys_in(0), tables.progress.committed(0)) == (["new"], {"old": old})
        assert rows.pending == {"new": dump_json(new), "old": None}
        assert await database.redis.hkeys(database.key(0, "progress")) == [b"old"]


async def test_the_agent_hands_a_failure_back_and_lives_on(servers):
    app = app_on(servers)
    app.worker_services = [app.agents]
    await app.start()
    try:
        for _ in range(2):
            done = asyncio.get_running_loop().create_future()
            await app.jobs.put(Job(SimpleNamespace(apply=lambda *_: 1 / 0), SimpleNamespace(seq=0), None, 0, done))
            assert isinstance(await done, ZeroDivisionError)
    finally:
        await app.stop()


def start_under_faust(rig, **variables):
    http = f"127.0.0.1:{free_port()}"
    env = rig.env | HOSTS_VARIABLES | {"SELLTHROUGH_HTTP": http} | variables
    return Child("faust", [*FAUST, "worker"], rig.folder / "faust.log", env), http


def test_faust_worker_sells_whatever_the_host_has_set_and_hands_over_cleanly(rig):
    worker, http = start_under_faust(rig)
    try:
        worker.wait_until(lambda: scrape.is_ready(http), 60)
        rig.open("hat", stock=1)
        offer = rig.offer("hat", "a")
        assert (rig.buy("hat", "a")["price"], rig.offer("hat", "b")["status"]) == (offer["price"], "sold_out")
    finally:
        worker.stop()
    assert (worker.process.returncode, "Traceback" in worker.log.read_text()) == (0, False)
    rig.worker(env=HOSTS_VARIABLES)
    assert rig.offer("hat", "c")["status"] == "sold_out"
    assert len(rig.seen["offers"]) == 3  # nothing was sent again


def test_faust_worker_exits_with_the_cause_of_a_failure(rig):
    worker, _ = start_under_faust(rig, SELLTHROUGH_PARTITIONS="5")
    assert worker.process.wait(60) == 1
    assert "--partitions is 5, but the topics have 2" in worker.log.read_text()


@pytest.mark.parametrize(
    ("command", "names"),
    [("agents", ["@price"]), ("tables", ["sales", "offers", "early_events", "progress", "forgotten_sales"])],
)
def test_faust_lists_the_agent_and_the_tables_with_no_servers(tmp_path, command, names):
    listed = subprocess.check_output([*FAUST, "--json", command], env=clean_env() | HOSTS_VARIABLES, cwd=tmp_path)
    assert [row["name"] for row in json.loads(listed)] == names
    assert not list(tmp_path.iterdir())


def test_faust_gets_the_same_settings_from_the_variables_as_the_command_does(monkeypatch, tmp_path):
    (tmp_path / "ca.pem").touch()
    variables = {
        f"SELLTHROUGH_{name}": str(value)
        for name, value in {
            "KAFKA": "a:1,b:2",
            "REDIS": "rediss://c:3",
            "PREFIX": "p",
            "PARTITIONS": 3,
            "KAFKA_TLS": "Yes",
            "KAFKA_CA": "1.pem",
            "KAFKA_CERT": "2.pem",
            "KAFKA_KEY": "3.pem",
            "REDIS_CA": tmp_path / "ca.pem",
            "KAFKA_SASL": "plain",
            "KAFKA_USER": "u",
            "KAFKA_PASSWORD": "s",
            "KAFKA_TOKEN_URL": "",
            "KAFKA_TOKEN_SCOPE": "",
            "KAFKA_TOKEN_CA": "",
            "KAFKA_TOKEN_FILE": "",
            "KAFKA_SASL_EXTENSIONS": "",
            "HTTP": 9,
            "PATIENCE": 2.5,
            "GRACE": 3.5,
            "SESSION_TIMEOUT": 11,
            "REPLICAS": 2,
            "SNAPSHOT_BYTES": 4,
            "JOURNAL_KEEP": 0,
            "ACCEPT_LOSS": 1,
            "REWIND_TIME": 1,
            "MAX_SERIES": 200,
            "SCHEMA_REGISTRY": "http://127.0.0.1:5",
            "SCHEMA_REGISTRY_USER": "key",
            "SCHEMA_REGISTRY_PASSWORD": "secret",
            "SCHEMA_REGISTRY_TOKEN": "",
            "SCHEMA_REGISTRY_CA": "",
            "SKIP_SCHEMAS": "7,12",
            "UNKNOWN_SCHEMA_WAIT": 6,
            "AVRO_COPIES": "on",
        }.items()
    }
    worker = typer.main.get_command(command_line()).commands["worker"]
    assert {option.envvar for option in worker.params} - variables.keys() == {"SELLTHROUGH_LOG_JSON"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    given = []
    monkeypatch.setattr("sellthrough.cli.commands.serve.start_logging", lambda _: None)
    monkeypatch.setattr(
        app_module,
        "PricingApp",
        lambda settings: SimpleNamespace(run_until_signal=lambda: asyncio.to_thread(given.append, settings)),
    )
    worker.main([], standalone_mode=False)
    for name in variables:
        monkeypatch.delenv(name)
    assert given == [settings_from_environment(variables)]


@pytest.mark.parametrize(
    ("name", "value"), [("GRACE", "2d"), ("PARTITIONS", "0"), ("ACCEPT_LOSS", "maybe"), ("REDIS_CA", "absent.pem")]
)
def test_under_faust_a_bad_variable_is_named(name, value):
    with pytest.raises(InvalidInput, match=f"^SELLTHROUGH_{name}: "):
        settings_from_environment({f"SELLTHROUGH_{name}": value})


def test_importing_the_worker_leaves_aiokafka_as_it_was():
    code = """
from aiokafka.consumer import fetcher
before = dict(vars(fetcher)), dict(vars(fetcher.Fetcher))
import sellthrough.agent.app, sellthrough.cli.commands.serve
assert before == (dict(vars(fetcher)), dict(vars(fetcher.Fetcher)))
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_example_of_a_users_own_agent_reads_offers_and_results(rig):
    rig.worker()
    rig.open("hat", policy="fixed", price="12.50")
    rig.crowd("hat", "ab")
    for id in "aba":
        rig.buy("hat", id)
    example = ROOT / "docs/examples/faust_agent.py"
    command = [sys.executable, example, f"--datadir={rig.folder}/data", "worker", "--without-web"]
    app = Child("the example", command, rig.folder / "example.log", rig.env)
    try:
        until(lambda: app.check() or app.log.read_text().count("hat: ") == 5, 90, app.log.read_text)
    finally:
        app.kill()
    said = app.log.read_text()
    assert (said.count("hat: offered 12.50 USD"), said.count("hat: charged 25.00 in all")) == (2, 2)

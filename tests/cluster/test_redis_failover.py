"""The connection to Redis, on real servers: replicas, Sentinel, what is refused, and the pool."""

import asyncio
import ssl
import time
from contextlib import AsyncExitStack, ExitStack

import pytest
import trustme
from redis.exceptions import RedisError

from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.local.processes import free_port
from sellthrough.state.database import Database
from sellthrough.state.refusals import RedisUnavailable
from tests.support.proxy import Proxy
from tests.support.rig import Rig, ids, run_cli, until
from tests.support.sentinel import FAILOVERS, SERVICE, RedisProcess, SentinelRedis

PASSWORD, SENTINEL_PASSWORD = "s3cret/p@ss,1", "s3cret&2+#"
SCRIPT = "#!lua\nreturn redis.call('SET', KEYS[1], 'new')"
WRITES = {
    "command": lambda redis: redis.set("key", "new"),
    "pipeline": lambda redis: redis.pipeline(transaction=False).get("key").set("key", "new").get("key").execute(),
    "transaction": lambda redis: redis.pipeline().set("key", "new").execute(),
    "script": lambda redis: redis.eval(SCRIPT, 1, "key"),
    "registered script": lambda redis: redis.register_script(SCRIPT)(["key"]),
}


@pytest.fixture
def start_redis(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda *flags: stack.enter_context(RedisProcess(tmp_path_factory.mktemp("redis"), *flags))


@pytest.fixture
def sentinel(tmp_path):
    with SentinelRedis(tmp_path, PASSWORD, SENTINEL_PASSWORD) as running:
        yield running


@pytest.fixture(scope="module")
def unharmed(tmp_path_factory):
    """For tests that leave it as it is. Only the data has a password."""
    with SentinelRedis(tmp_path_factory.mktemp("sentinel"), PASSWORD) as running:
        yield running


async def refusal(url, ca=None):
    """The line with which an address is refused for good."""
    with pytest.raises(SellthroughError) as caught:
        async with Database(url, "p", ca):
            pass
    assert not isinstance(caught.value, RedisUnavailable), caught.value
    (line,) = str(caught.value).splitlines()
    assert "s3cret" not in line
    return line


async def ports_of(database, connections=5):
    """Where that many connections lead, when all are in use at once."""
    pipelines = [database.redis.pipeline(transaction=False) for _ in range(connections)]
    replies = await asyncio.gather(*(each.blpop("none", 0.05).config_get("port").execute() for each in pipelines))
    return {int(config["port"]) for _, config in replies}


@pytest.mark.parametrize("write", WRITES)
async def test_a_write_follows_the_name_to_the_new_primary(start_redis, write):
    old, new = start_redis(), start_redis()
    async with Proxy(old.port) as name, Database(name.url, "p") as database:
        assert await ports_of(database) == {old.port}
        old.follow(new)
        name.target = new.port
        await WRITES[write](database.redis)
        assert new.client.get("key") == b"new"


async def test_a_replica_that_refuses_even_reads_is_left(start_redis):
    old, new = start_redis("--replica-serve-stale-data", "no"), start_redis()
    new.client.set("key", "new")
    async with Proxy(old.port) as name, Database(name.url, "p") as database:
        assert await database.redis.get("key") is None
        (gone := start_redis()).kill()
        old.client.replicaof("127.0.0.1", gone.port)
        name.target = new.port
        assert await database.redis.get("key") == b"new"


async def test_one_refusal_moves_every_connection_even_without_info(start_redis):
    old, new = (start_redis("--rename-command", "INFO", "") for _ in range(2))
    async with Proxy(old.port) as name, Database(name.url, "p") as database:
        await ports_of(database)
        old.client.replicaof("127.0.0.1", new.port)
        name.target = new.port
        await database.redis.set("key", "new")
        assert await ports_of(database) == {new.port}


async def test_a_connection_that_meets_another_server_moves_the_others(start_redis):
    old, new = start_redis(), start_redis()
    async with Proxy(old.port) as name, Database(name.url, "p") as database:
        await ports_of(database, 4)
        name.target = new.port
        assert new.port in await ports_of(database, 5)
        assert await ports_of(database, 5) == {new.port}


@pytest.mark.parametrize("info", ["+info", "-info"])
async def test_a_scan_that_changes_server_misses_no_row(start_redis, info):
    old, new = start_redis(), start_redis()
    old.client.hset("sellthrough:p:0:sales", mapping=dict.fromkeys(ids(5_000), "row"))
    new.follow(old)
    for server in (old, new):
        server.client.execute_command("ACL", "SETUSER", "default", info)
    async with Proxy(old.port) as name, Database(name.url, "p") as database:
        found = set()
        async for rows in database.scan(0, "sales"):
            found.update(rows)
            if len(found) > 2_000 and name.target == old.port:
                name.target = new.port
                old.kill()
    assert len(found) == 5_000


@pytest.mark.parametrize("write", WRITES)
async def test_a_replica_is_read_and_a_write_names_the_remedy(start_redis, write):
    primary, replica = start_redis(), start_redis()
    primary.client.set("sellthrough:p:partitions", 4)
    replica.follow(primary)
    async with Database(replica.url, "p") as database:
        with pytest.raises(RedisError, match=rf"{replica.port} is a read-only replica.*give --redis the primary's"):
            await WRITES[write](database.redis)
        assert await database.partitions() == 4


def test_a_worker_on_a_replica_says_so_and_sells_once_it_is_promoted(rig, start_redis):
    primary, replica = start_redis(), start_redis()
    replica.follow(primary)
    worker = rig.worker("--redis", replica.url, ready=False)
    until(lambda: "is a read-only replica" in worker.said())
    replica.client.replicaof("NO", "ONE")
    rig.open("hat")


@pytest.mark.parametrize("path", ["", "/3"])
@pytest.mark.parametrize("missing", ["NOTHING", "INFO", "HELLO"])
async def test_a_cluster_is_refused(start_redis, path, missing):
    lacking = () if missing == "NOTHING" else ("--rename-command", missing, "")
    node = start_redis("--cluster-enabled", "yes", "--cluster-port", str(free_port()), *lacking)
    assert "is a Redis Cluster" in await refusal(node.url + path)


def test_a_worker_exits_on_a_cluster(rig, start_redis):
    node = start_redis("--cluster-enabled", "yes", "--cluster-port", str(free_port()))
    worker = rig.worker("--redis", node.url, ready=False)
    assert worker.process.wait(30) == 1
    (line,) = [line for line in worker.said().splitlines() if "serving metrics" not in line]
    assert "is a Redis Cluster" in line


@pytest.mark.parametrize("path", ["", "/3"])
async def test_a_sentinel_is_refused_as_a_redis(unharmed, path):
    sentinel = unharmed.sentinels[0]
    assert f"use --redis redis+sentinel://127.0.0.1:{sentinel.port}/SERVICE" in await refusal(sentinel.url + path)


async def test_a_redis_older_than_7_is_refused(start_redis):
    server = start_redis()
    version = dict(zip(*[iter(server.client.execute_command("HELLO", 2))] * 2, strict=True))[b"version"]
    said = b"$%d\r\n%s\r\n" % (len(version), version)
    async with Proxy(server.port, rewrite={said: b"$6\r\n6.2.14\r\n"}) as old:
        assert "is version 6.2.14; upgrade it to 7" in await refusal(old.url)


async def test_a_database_that_does_not_exist_is_refused(start_redis):
    assert "has no database 99" in await refusal(f"{start_redis().url}/99")


async def test_a_server_that_will_not_say_what_it_is_is_used(start_redis):
    server = start_redis("--rename-command", "HELLO", "")
    server.client.execute_command("ACL", "SETUSER", "default", "-info")
    async with Database(server.url, "p") as database:
        assert await database.redis.set("key", "new")


async def test_a_unix_socket_is_used(start_redis, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "s"
    server = start_redis("--unixsocket", str(path))
    async with Database(f"unix://{path}", "p") as database:
        assert await ports_of(database) == {server.port}


@pytest.mark.parametrize("how", FAILOVERS)
def test_a_worker_follows_a_failover(servers, sentinel, tmp_path, how):
    with Rig(sentinel.beside(servers), tmp_path) as rig:
        worker = rig.worker()
        rig.open("hat", stock=5, policy="fixed", price=10)
        rig.crowd("hat", ids(8))
        assert {result["status"] for result in rig.buy_all("hat", ids(3))} == {"confirmed"}

        def sell_the_rest():
            started = time.monotonic()
            statuses = [result["status"] for result in rig.buy_all("hat", ids(5, start=3))]
            assert statuses == 2 * ["confirmed"] + 3 * ["sold_out"]
            assert time.monotonic() - started < 6  # well short of a call's timeout

        sentinel.fail_over(how, sell_the_rest)
        assert rig.status("hat")["sold"] == 5
        rig.cli("audit")
        assert "s3cret" not in worker.said()


async def test_a_call_to_a_frozen_primary_moves_to_the_new_one(sentinel):
    async with Database(sentinel.url, "p") as database:
        await ports_of(database)
        sentinel.primary().freeze()
        started = time.monotonic()
        await database.redis.set("key", b"x" * 20_000_000)  # more than the sockets hold
        assert time.monotonic() - started < 9
        assert await ports_of(database) == {sentinel.primary().port}


async def test_a_replaced_primary_is_left_before_it_is_demoted(sentinel):
    for each in sentinel.sentinels:
        each.client.execute_command("SENTINEL", "DEBUG", "PUBLISH-PERIOD", 5_000)  # it is demoted after four of these
    async with Database(sentinel.url, "p") as database:
        await ports_of(database)
        old = await asyncio.to_thread(sentinel.replace_primary, "ask")
        await asyncio.sleep(1.5)
        assert await ports_of(database) == {sentinel.primary().port}
        assert old.client.info("replication")["role"] == "master"


@pytest.mark.parametrize("harm", ["kill", "freeze"])
async def test_one_lost_sentinel_does_not_matter(sentinel, harm):
    getattr(sentinel.sentinels[0], harm)()
    started = time.monotonic()
    async with Database(sentinel.url, "p") as database:
        assert time.monotonic() - started < 1.5
        await asyncio.to_thread(sentinel.replace_primary, "kill")
        await asyncio.sleep(1.5)
        assert await ports_of(database) == {sentinel.primary().port}


async def test_a_sentinel_that_missed_the_failover_is_outvoted(sentinel, tmp_path):
    with SentinelRedis(tmp_path / "stale", PASSWORD, SENTINEL_PASSWORD) as stale:
        sentinel.fail_over("ask")
        hosts = ",".join(f"127.0.0.1:{each.port}" for each in stale.sentinels)
        async with Database(sentinel.url.replace("@", f"@{hosts},"), "p") as database:
            assert await ports_of(database) == {sentinel.primary().port}


async def test_the_last_primary_stands_while_no_sentinel_answers(sentinel):
    primary = sentinel.primary()
    async with Database(sentinel.url, "p") as database:
        for each in sentinel.sentinels:
            each.kill()
        await asyncio.sleep(1)
        assert await ports_of(database) == {primary.port}
    with pytest.raises(RedisUnavailable, match="cannot reach any Sentinel"):
        await database.__aenter__()
    sentinel.sentinels[1].start()
    async with database:
        assert await ports_of(database) == {primary.port}
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_users_and_a_database_number_are_used(sentinel):
    for each in sentinel.sentinels:
        rights = "+sentinel|master", "+sentinel|get-master-addr-by-name"
        each.client.execute_command("ACL", "SETUSER", "asker", "on", ">s3cret+3", *rights)
        each.client.execute_command("ACL", "SETUSER", "nobody", "on", ">s3cret+3")
    primary = sentinel.primary().client
    primary.execute_command("ACL", "SETUSER", "seller", "on", ">s3cret4", "~*", "+@all")
    hosts = ",".join(f"127.0.0.1:{each.port}" for each in sentinel.sentinels)
    url = f"redis+sentinel://seller:s3cret4@{hosts}/{SERVICE}/2?sentinel_username=asker&sentinel_password=s3cret+3"
    async with Database(url, "p") as database:
        await database.redis.set("key", "new")
        assert (await database.redis.acl_whoami(), database.address) == ("seller", f"{hosts}/{SERVICE}")
    assert primary.info("keyspace").keys() == {"db2"}
    assert "must allow its user sentinel|master" in await refusal(url.replace("asker", "nobody"))


async def test_each_mistake_in_a_sentinel_address_is_named(sentinel, start_redis):
    url = sentinel.url
    assert "knows no service 'shoq'" in await refusal(url.replace(SERVICE, "shoq"))
    assert "check sentinel_password" in await refusal(url + "typo")
    assert "check sentinel_password" in await refusal(url.partition("?")[0])
    assert "refused the password, or needs one; check --redis" in await refusal(url.replace("@", "typo@"))
    assert "is not a Sentinel" in await refusal(f"redis+sentinel://127.0.0.1:{start_redis().port}/{SERVICE}")
    assert "knows no service" in run_cli("status", "--redis", url.replace(SERVICE, "shoq"), status=1)


@pytest.mark.parametrize(
    "rest",
    [
        ":s3cret@127.0.0.1:1",
        ":s3cret@/shop",
        ":s3cret@127.0.0.1:1,/shop",
        ":s3cret@127.0.0.1:port/shop",
        ":s3cret@127.0.0.1:1/shop/first",
        ":s3cret/x@127.0.0.1:1/shop",
        "user:s3cret/shop",
        "127.0.0.1:1/shop?password=s3cret",
        "127.0.0.1:1/shop?sentinel_password=x&s3cret",
        "127.0.0.1:1/shop?sentinel_password=x#s3cret",
    ],
)
def test_a_malformed_sentinel_address_shows_the_form_and_no_password(rest):
    with pytest.raises(InvalidInput, match="host:port,host:port/SERVICE") as caught:
        Database(f"redis+sentinel://{rest}", "p")
    assert "s3cret" not in str(caught.value)


def test_an_unknown_option_is_refused():
    with pytest.raises(InvalidInput, match="has an option"):
        Database("redis://127.0.0.1:1?sentinel_password=s3cret", "p")


async def test_sentinel_over_tls_trusts_the_named_ca_without_the_strict_check(unharmed, tmp_path, monkeypatch):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    made, create = [], ssl.create_default_context

    def as_in_python_3_13():
        made.append(context := create())
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    port = unharmed.primary().port
    async with AsyncExitStack() as stack:
        primary = await stack.enter_async_context(Proxy(port, tls))
        announced = {b"\n%d\r" % port: b"\n%d\r" % primary.port}
        sentinel = await stack.enter_async_context(Proxy(unharmed.sentinels[0].port, tls, announced))
        url = f"{unharmed.url.replace('redis+', 'rediss+').partition('@')[0]}@127.0.0.1:{sentinel.port}/{SERVICE}"
        async with Database(url, "p", ca) as database:
            assert await ports_of(database) == {port}
        assert {context.verify_flags & ssl.VERIFY_X509_STRICT for context in made} == {0}
        assert "certificate of the Sentinel" in await refusal(url)
    with pytest.raises(InvalidInput, match=r"--redis-ca needs rediss\+sentinel://"):
        Database(unharmed.url, "p", ca)


@pytest.fixture(params=["alone", "under Sentinel"])
def url(request, start_redis, unharmed):
    return start_redis().url if request.param == "alone" else unharmed.url


async def test_more_callers_than_connections_all_get_their_turn(url):
    async with Database(url, "p") as database:
        assert await asyncio.gather(*(database.redis.blpop("none", 0.1) for _ in range(300))) == 300 * [None]


async def test_no_more_connections_are_used_than_allowed(url):
    async with Database(url, "p", connections=3) as database:
        await ports_of(database, 4)
        await ports_of(database, 4)
        assert len(set(await asyncio.gather(*(database.redis.client_id() for _ in range(50))))) == 3


async def test_the_wait_for_a_connection_ends(url, monkeypatch):
    monkeypatch.setattr("sellthrough.state.connecting.POOL_WAIT_S", 0.2)
    async with Database(url, "p", connections=1) as database:
        holding = asyncio.create_task(database.redis.blpop("none", 1))
        await asyncio.sleep(0.1)
        with pytest.raises(RedisError, match=r"stayed busy for 0\.2 s"):
            await database.partitions()
        await holding
        assert await database.partitions() == 0

"""Logging in to a real broker and a real Redis."""

import asyncio
import json
import logging
import ssl
import sys
import time

import pytest
from aiokafka.errors import SaslAuthenticationFailed

from sellthrough import Client, SyncClient
from sellthrough.errors import SellthroughError
from sellthrough.kafka import tokens
from sellthrough.kafka.sasl import open_connection
from sellthrough.kafka.security import Security
from sellthrough.monitoring import scrape
from tests.client.issuer import Issuer
from tests.client.login_servers import LoginServers
from tests.support.rig import run_cli, until
from tests.support.secured import PASSWORD, allow, secured_rig


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with secured_rig(tmp_path_factory.mktemp("secured"), LoginServers) as rig:
        allow(rig, "pricing")
        allow(rig, "CN=till")
        yield rig


@pytest.fixture(autouse=True)
def no_worker_is_left(request):
    """A worker that stayed in the group would do the next test's work."""
    yield
    if "secured" in request.fixturenames:
        for worker in request.getfixturevalue("secured").workers:
            worker.stop()


@pytest.fixture
def issuer(secured):
    with Issuer(secured.servers.signing_key) as issuer:
        yield issuer


def by_token(rig, issuer, **changes):
    """Keywords for a `Client`."""
    login = {"kafka_token_url": issuer.url, "kafka_user": "pricing", "kafka_password": PASSWORD}
    if "kafka_token_file" in changes:
        login = {}
    kafka = {"kafka": f"127.0.0.1:{rig.servers.kafka_tokens}", "kafka_ca": rig.servers.ca, "prefix": rig.cluster.prefix}
    return kafka | {"kafka_sasl": "OAUTHBEARER"} | login | changes


def by_certificate(rig, name):
    servers = rig.servers
    kafka = {"kafka": f"127.0.0.1:{servers.kafka_certificates}", "kafka_ca": servers.folder / "plain-ca.pem"}
    files = {"kafka_cert": servers.folder / f"{name}.crt", "kafka_key": servers.folder / f"{name}.key"}
    return kafka | {"prefix": rig.cluster.prefix} | (files if name else {})


def variables(keywords):
    """The same settings as variables, in place of the rig's own login."""
    unset = dict.fromkeys(["kafka_sasl", "kafka_user", "kafka_password"], "")
    return {f"SELLTHROUGH_{name.upper()}": str(value) for name, value in (unset | keywords).items()}


def security_of(keywords):
    return Security(**{name[6:]: value for name, value in keywords.items() if name.startswith("kafka_")})


async def log_in(security, port, host="127.0.0.1"):
    await (await open_connection(host, port, **security.options)).close()


async def refusal_of(keywords):
    with pytest.raises(SellthroughError) as refused:
        await Client(**keywords).start()
    assert type(refused.value) is SellthroughError, refused.value  # and so no outage
    return str(refused.value)


async def sell(client, product):
    return (await client.buy(product, (await client.quote(product)).arrival_id)).status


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
    warned = [it["message"] for it in map(json.loads, worker.said().splitlines()) if it["level"] != "info"]
    by_subject = {message.split()[4]: message for message in warned}  # each for lack of rights
    assert len(warned) == 4 and by_subject.keys() == {"Delete", "DescribeConfigs", "clock:", "orders"}
    assert f"{secured.cluster.topic('lookups')}  (cleanup.policy=delete, retention.ms=3600000" in by_subject["orders"]
    with SyncClient() as client, pytest.raises(SellthroughError, match="lookups need the topics"):
        client.status("hat")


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


async def test_selling_goes_on_while_tokens_expire(secured, issuer, tmp_path, caplog):
    """The worker and one client ask the endpoint, and another client reads a file."""
    caplog.set_level(logging.DEBUG)
    issuer.life_s, file = 3, tmp_path / "token"
    keywords = by_token(secured, issuer, kafka_token_scope="kafka", kafka_sasl_extensions="logicalCluster=lkc-1")
    worker = secured.worker(env=variables(keywords))
    secured.open("cap", stock=10_000, buyers=10_000)
    sold, waits, first = 0, [], issuer.sign()

    def reading_the_file():
        file.write_text(issuer.sign())  # at the last moment, since it is soon out of date
        return Client(**by_token(secured, issuer, kafka_token_file=file))

    async with Client(**keywords) as one, reading_the_file() as other:
        end = time.monotonic() + 3 * issuer.life_s
        while (start := time.monotonic()) < end:
            (tmp_path / "next").write_text(issuer.sign())
            (tmp_path / "next").replace(file)
            assert await asyncio.gather(sell(one, "cap"), sell(other, "cap")) == ["confirmed"] * 2
            sold += 2
            waits.append(time.monotonic() - start)
            await asyncio.sleep(0.1)
    print(f"{sold} sold; the slowest took {max(waits):.2f} s")
    until(lambda: worker.metric("sellthrough_stock_sold", product="cap") == sold)
    assert secured.servers.sessions_ended() >= 9  # or the broker never held a token's expiry against anyone
    said = worker.said() + caplog.text
    assert "Request to" in said
    assert [secret for secret in ("s3cret", first.partition(".")[0]) if secret in said] == []


async def test_closing_just_as_a_token_expires_does_not_cancel_the_caller(secured, issuer, caplog):
    issuer.life_s = 2

    async def shop():
        async with asyncio.timeout(20), Client(**by_token(secured, issuer)):
            while "Failed fetch" not in caplog.text:
                await asyncio.sleep(0.005)

    assert await asyncio.gather(shop(), return_exceptions=True) == [None]


@pytest.mark.parametrize("claims", [{"aud": "another"}, {"exp": 1}])
async def test_a_rejected_token_fails_the_connection(secured, issuer, claims):
    issuer.claims = claims
    keywords = by_token(secured, issuer)
    with pytest.raises(SaslAuthenticationFailed):
        await log_in(security_of(keywords), secured.servers.kafka_tokens)
    assert "refused the token; check --kafka-token-url" in await refusal_of(keywords)


async def test_a_rejected_token_is_replaced_before_its_time(secured, issuer, monkeypatch):
    monkeypatch.setattr(tokens, "PAUSE_S", 0)
    security, issuer.claims = security_of(by_token(secured, issuer)), {"aud": "another"}
    with pytest.raises(SaslAuthenticationFailed):
        await log_in(security, secured.servers.kafka_tokens)
    issuer.claims = {}
    await log_in(security, secured.servers.kafka_tokens)


async def test_each_token_refusal_names_its_remedy(secured, issuer, tmp_path):
    file = tmp_path / "token"
    from_file = by_token(secured, issuer, kafka_token_file=file)
    assert "cannot read the token file" in await refusal_of(from_file)
    file.write_text(issuer.sign(exp=1))
    assert f"it has expired, so check what renews {file}" in await refusal_of(from_file)
    file.write_text("s3cret")
    assert "refused the token; check that the broker accepts" in await refusal_of(from_file)
    no_tokens = by_token(secured, issuer, kafka=f"127.0.0.1:{secured.servers.kafka_tls}")
    assert "does not take SASL OAUTHBEARER" in await refusal_of(no_tokens)


def test_a_worker_waits_for_the_endpoint_and_ends_when_it_refuses(secured, issuer):
    issuer.answer = 503, b""
    worker = secured.worker(env=variables(by_token(secured, issuer, kafka_password="s3cret-typo")), ready=False)
    until(lambda: "trying again" in worker.said())
    assert "is not available (HTTP 503)" in worker.said()
    issuer.answer = None
    assert worker.process.wait(30) == 1
    (line,) = [line for line in worker.said().splitlines() if "invalid_client" in line]
    assert line.endswith("check --kafka-user and --kafka-password")
    assert "s3cret" not in worker.said()


async def test_a_sale_runs_on_client_certificates(secured):
    secured.worker(env=variables(by_certificate(secured, "till")))
    secured.open("scarf")
    async with Client(**by_certificate(secured, "till")) as client:
        assert await sell(client, "scarf") == "confirmed"
    with pytest.raises(SellthroughError, match="offers"):  # trusted, but no ACL has its name
        await Client(**by_certificate(secured, "guest")).start()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (None, "needs a client certificate; give --kafka-cert"),
        ("stranger", "refused the client certificate"),
        ("expired", "refused the client certificate"),
    ],
)
async def test_a_refused_certificate_is_no_outage(secured, name, cause):
    keywords = by_certificate(secured, name)
    assert cause in await refusal_of(keywords)
    older = security_of(keywords)
    older.options["ssl_context"].maximum_version = ssl.TLSVersion.TLSv1_2
    assert cause in await older.refusal([keywords["kafka"]])


def test_a_missing_certificate_is_one_line_from_the_worker(secured):
    said = run_cli("worker", "--http", 0, status=1, env=secured.env | variables(by_certificate(secured, None)))
    (line,) = [line for line in said.splitlines() if "serving metrics" not in line]
    assert "needs a client certificate" in line


async def test_a_named_authority_is_spared_the_strict_checks_and_no_others(secured, monkeypatch):
    usual = ssl.create_default_context

    def as_in_python_3_13(**arguments):
        context = usual(**arguments)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    if sys.version_info < (3, 13):
        monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    keywords, port = by_certificate(secured, "till"), secured.servers.kafka_certificates
    with pytest.raises(ssl.SSLCertVerificationError):
        await asyncio.open_connection("127.0.0.1", port, ssl=ssl.create_default_context(cafile=keywords["kafka_ca"]))
    await log_in(security_of(keywords), port)
    assert "Hostname mismatch" in await refusal_of(keywords | {"kafka": f"localhost:{port}"})
    assert "is not trusted" in await refusal_of(keywords | {"kafka_ca": secured.servers.ca})
    assert Security(tls=True).options["ssl_context"].verify_flags & ssl.VERIFY_X509_STRICT

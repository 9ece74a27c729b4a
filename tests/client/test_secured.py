"""A real broker with SASL over TLS and access control, and a Redis with TLS and a password."""

import asyncio
import json
import ssl
import threading
from contextlib import closing, suppress
from urllib.parse import quote

import pytest
import trustme
from confluent_kafka.admin import AclBinding, ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key

from sellthrough import Client
from sellthrough.local.processes import free_port
from sellthrough.local.servers import LocalServers
from sellthrough.monitoring import scrape
from tests.support.rig import Rig, run_cli

PASSWORD = "s3cret/p@ss"
MODULES = "org.apache.kafka.common.security"
PLAIN_USERS = f'{MODULES}.plain.PlainLoginModule required user_shop="{PASSWORD}";'


class SecuredServers(LocalServers):
    """Local servers with extra ports that need TLS and a password. The plain ports stay, for the test's set-up."""

    def __init__(self, folder):
        super().__init__(folder, free_port(), free_port())
        self.kafka_tls, self.redis_tls, self.ca, self.pem = (
            free_port(),
            free_port(),
            folder / "ca.pem",
            folder / "own.pem",
        )
        authority = trustme.CA(key_type=trustme.KeyType.RSA)
        authority.cert_pem.write_to_path(self.ca)
        issued = authority.issue_cert("127.0.0.1")
        key = load_pem_private_key(issued.private_key_pem.bytes(), None)  # Java reads PKCS #8 alone
        self.pem.write_bytes(
            key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()) + issued.cert_chain_pems[0].bytes()
        )

    def kafka_settings(self, folder):
        settings = super().kafka_settings(folder)
        for name in ("listeners", "advertised.listeners"):
            settings[name] += f",SAFE://127.0.0.1:{self.kafka_tls}"
        settings["listener.security.protocol.map"] += ",SAFE:SASL_SSL"
        return settings | {
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
            "listener.name.safe.plain.sasl.jaas.config": PLAIN_USERS,
            "listener.name.safe.scram-sha-512.sasl.jaas.config": f"{MODULES}.scram.ScramLoginModule required;",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(self.pem),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }


async def tls_in_front(servers):
    """The packaged Valkey is built without TLS, so it is ended here, as hosted services do."""

    async def pipe(reader, writer):
        with suppress(OSError), closing(writer):
            while data := await reader.read(65_536):
                writer.write(data)

    async def serve(reader, writer):
        from_redis, to_redis = await asyncio.open_connection("127.0.0.1", servers.redis_port)
        await asyncio.gather(pipe(reader, to_redis), pipe(from_redis, writer))

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(servers.pem)
    async with await asyncio.start_server(serve, "127.0.0.1", servers.redis_tls, ssl=context):
        while servers.redis.process.poll() is None:
            await asyncio.sleep(0.1)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with SecuredServers(tmp_path_factory.mktemp("secured")) as servers, Rig(servers, servers.folder) as rig:
        threading.Thread(target=asyncio.run, args=[tls_in_front(servers)], daemon=True).start()
        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4_096)
        rig.admin.alter_user_scram_credentials([UserScramCredentialUpsertion("shop", scram, PASSWORD.encode())])[
            "shop"
        ].result()
        rights = [("TOPIC", "READ"), ("TOPIC", "WRITE"), ("GROUP", "READ")]
        rules = [
            AclBinding(kind, rig.cluster.prefix, "PREFIXED", "User:shop", "*", operation, "ALLOW")
            for kind, operation in rights
        ]
        for created in rig.admin.create_acls(rules).values():
            created.result()
        rig.redis.config_set("requirepass", PASSWORD)  # this connection stays open
        rig.env |= {
            "SELLTHROUGH_KAFKA": f"127.0.0.1:{servers.kafka_tls}",
            "SELLTHROUGH_KAFKA_CA": str(servers.ca),
            "SELLTHROUGH_KAFKA_SASL": "SCRAM-SHA-512",
            "SELLTHROUGH_KAFKA_USER": "shop",
            "SELLTHROUGH_KAFKA_PASSWORD": PASSWORD,
            "SELLTHROUGH_REDIS": f"rediss://:{quote(PASSWORD, safe='')}@127.0.0.1:{servers.redis_tls}",
            "SELLTHROUGH_REDIS_CA": str(servers.ca),
        }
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

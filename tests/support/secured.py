"""A real broker with SASL over TLS and access control, and a Redis with TLS and a password."""

import asyncio
import ssl
import threading
from contextlib import closing, contextmanager, suppress
from urllib.parse import quote

import trustme
from confluent_kafka.admin import AclBinding, ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key

from sellthrough.local.processes import free_port
from sellthrough.local.servers import LocalServers
from tests.support.rig import Rig

PASSWORD = "s3cret/p@ss"
MODULES = "org.apache.kafka.common.security"
PLAIN_USERS = f'{MODULES}.plain.PlainLoginModule required user_shop="{PASSWORD}";'
RIGHTS = (("TOPIC", "READ"), ("TOPIC", "WRITE"), ("GROUP", "READ"))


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


def add_user(rig, user):
    """A SCRAM-SHA-512 user whose password is `PASSWORD`."""
    scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4_096)
    rig.admin.alter_user_scram_credentials([UserScramCredentialUpsertion(user, scram, PASSWORD.encode())])[
        user
    ].result()


def allow(rig, user, rights=RIGHTS):
    """Give a user rights, as pairs of resource type and operation, on all that starts with the rig's prefix."""
    rules = [
        AclBinding(kind, rig.cluster.prefix, "PREFIXED", f"User:{user}", "*", operation, "ALLOW")
        for kind, operation in rights
    ]
    for created in rig.admin.create_acls(rules).values():
        created.result()


@contextmanager
def secured_rig(folder, kind=SecuredServers):
    """A rig on secured servers of its own. Its `env` logs in as `shop`; its own clients use the plain ports."""
    with kind(folder) as servers, Rig(servers, servers.folder) as rig:
        threading.Thread(target=asyncio.run, args=[tls_in_front(servers)], daemon=True).start()
        add_user(rig, "shop")
        allow(rig, "shop")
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

"""The secured servers, with one more port for tokens and one for client certificates."""

import os
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from unittest.mock import patch

from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from sellthrough.local.processes import free_port
from tests.client.issuer import key_set, new_key
from tests.support.secured import MODULES, SecuredServers


class PlainAuthority:
    """As keytool and openssl recipes make one: no key usage, and no key identifiers in what it signs."""

    def __init__(self, name):
        self._key, self._name = new_key(), name
        self.pem = self._sign(name, self._key, x509.BasicConstraints(ca=True, path_length=None), 1)

    def issue(self, name, days=1):
        """A key and its certificate for 127.0.0.1, as PEM."""
        key, address = new_key(), x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
        return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()), self._sign(
            name, key, address, days
        )

    def _sign(self, name, key, extension, days):
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={each}") for each in (self._name, name))
        start, end = (datetime.now(UTC) + timedelta(days=each) for each in (-2, days))
        builder = x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number(), start, end)
        return builder.add_extension(extension, critical=False).sign(self._key, SHA256()).public_bytes(Encoding.PEM)


class LoginServers(SecuredServers):
    def __init__(self, folder):
        super().__init__(folder)
        self.kafka_tokens, self.kafka_certificates, self.signing_key = free_port(), free_port(), new_key()
        self._key_set = folder / "keys.json"
        self._key_set.write_text(key_set(self.signing_key))
        authority = PlainAuthority("ours")
        (folder / "plain-ca.pem").write_bytes(authority.pem)
        (folder / "broker.pem").write_bytes(b"".join(authority.issue("broker")))
        for name, (key, certificate) in {
            "till": authority.issue("till"),
            "guest": authority.issue("guest"),
            "expired": authority.issue("till", days=-1),
            "stranger": PlainAuthority("theirs").issue("till"),
        }.items():
            (folder / f"{name}.key").write_bytes(key)
            (folder / f"{name}.crt").write_bytes(certificate)

    def kafka_settings(self, folder):
        settings = super().kafka_settings(folder)
        for name in ("listeners", "advertised.listeners"):
            settings[name] += f",TOKENS://127.0.0.1:{self.kafka_tokens},CERTS://127.0.0.1:{self.kafka_certificates}"
        settings["listener.security.protocol.map"] += ",TOKENS:SASL_SSL,CERTS:SSL"
        bearer, module = "listener.name.tokens.oauthbearer", f"{MODULES}.oauthbearer.OAuthBearer"
        return settings | {
            "listener.name.tokens.sasl.enabled.mechanisms": "OAUTHBEARER",
            f"{bearer}.sasl.jaas.config": f"{module}LoginModule required;",
            f"{bearer}.sasl.server.callback.handler.class": f"{module}ValidatorCallbackHandler",
            f"{bearer}.connections.max.reauth.ms": "60000",  # a session ends sooner if its token does
            "sasl.oauthbearer.jwks.endpoint.url": self._key_set.as_uri(),
            "sasl.oauthbearer.expected.issuer": "tests",
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.clock.skew.seconds": "0",
            "listener.name.certs.ssl.client.auth": "required",
            "listener.name.certs.ssl.keystore.location": str(self.folder / "broker.pem"),
            "listener.name.certs.ssl.truststore.type": "PEM",
            "listener.name.certs.ssl.truststore.location": str(self.folder / "plain-ca.pem"),
        }

    def start_kafka(self):
        options = (
            f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={self._key_set.as_uri()} "
            "-Dorg.slf4j.simpleLogger.log.kafka.network.Processor=debug"
        )
        with patch.dict(os.environ, JAVA_TOOL_OPTIONS=options):
            super().start_kafka()

    def sessions_ended(self):
        """How many connections the broker has closed because their token expired."""
        return self.kafka.log.read_text().count("Disconnecting expired channel")

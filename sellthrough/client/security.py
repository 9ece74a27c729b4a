"""TLS and SASL for Kafka, and telling a refusal from an outage."""

import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import IllegalSaslStateError, KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError

from sellthrough.errors import InvalidInput
from sellthrough.sale import fields

MECHANISMS = ("plain", "scram-sha-256", "scram-sha-512")


@dataclass(frozen=True)
class Security:
    """The TLS and SASL settings for connecting to Kafka.

    Any certificate file turns TLS on. There is no way to skip the check of the broker's certificate.
    """

    tls: bool = False
    ca: Path | str | None = None
    cert: Path | str | None = None
    key: Path | str | None = None
    sasl: str | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if len({bool(self.sasl), bool(self.user), bool(self.password)}) > 1:
            raise InvalidInput("give all of --kafka-sasl, --kafka-user and --kafka-password, or none")
        if self.key and not self.cert:
            raise InvalidInput("--kafka-key needs --kafka-cert")

    @cached_property
    def options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client."""
        options: dict[str, Any] = {"security_protocol": "PLAINTEXT"}
        if self.tls or self.ca or self.cert:
            options = {"security_protocol": "SSL", "ssl_context": self._context()}
        if self.sasl:
            options["security_protocol"] = f"SASL_{options['security_protocol']}"
            options["sasl_mechanism"] = fields.choice("--kafka-sasl", self.sasl, MECHANISMS).upper()
            options["sasl_plain_username"], options["sasl_plain_password"] = self.user, self.password
        return options

    def _context(self) -> ssl.SSLContext:
        flags = "--kafka-ca"
        try:
            context = ssl.create_default_context(cafile=self.ca)
            flags = "--kafka-cert and --kafka-key"
            if self.cert:
                context.load_cert_chain(self.cert, self.key, password="")  # never a prompt
        except OSError as error:
            raise InvalidInput(f"cannot load {flags} as PEM: {error.strerror}") from None
        return context

    async def refusal(self, servers: list[str]) -> str | None:
        """Why a broker turns these settings away, if one does. aiokafka's bootstrap only logs that."""
        for host, port, _ in collect_hosts(servers):
            try:
                (await create_conn(host, port, request_timeout_ms=3_000, **self.options)).close()
            except ssl.SSLCertVerificationError as error:
                why = error.verify_message
                return f"the certificate of Kafka at {host}:{port} is not trusted ({why}); check --kafka-ca"
            except SaslAuthenticationFailed:
                return f"Kafka at {host}:{port} refused the user or password; check --kafka-user and --kafka-password"
            except (UnsupportedSaslMechanismError, IllegalSaslStateError):
                return f"Kafka at {host}:{port} does not take SASL {self.sasl}; check --kafka-sasl"
            except (OSError, KafkaError):
                continue
        return None

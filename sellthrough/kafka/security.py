"""TLS and SASL for Kafka, and telling a refusal from an outage."""

import re
import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from aiokafka.conn import collect_hosts
from aiokafka.errors import IllegalSaslStateError, KafkaError, SaslAuthenticationFailed, UnsupportedSaslMechanismError

from sellthrough.errors import InvalidInput
from sellthrough.kafka.sasl import keep_logins_out_of_logs, open_connection
from sellthrough.kafka.tokens import Endpoint, EndpointTokens, FileTokens, TokenRefused, Tokens, endpoint_address
from sellthrough.sale import fields

MECHANISMS = ("plain", "scram-sha-256", "scram-sha-512", "oauthbearer")


@dataclass(frozen=True)
class Security:
    """The TLS and SASL settings for connecting to Kafka.

    Either `ca` or `cert` turns TLS on. There is no way to skip the check of the broker's certificate.
    With `token_url`, `user` and `password` are the OAuth client's id and secret.
    """

    tls: bool = False
    ca: Path | str | None = None
    cert: Path | str | None = None
    key: Path | str | None = None
    sasl: str | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    token_url: str | None = field(default=None, repr=False)  # its query may hold a secret
    token_scope: str | None = None
    token_ca: Path | str | None = None
    token_file: Path | str | None = None
    sasl_extensions: str | None = None

    def __post_init__(self) -> None:
        if (self.sasl or "").strip().lower() == "oauthbearer":
            self._check_token_settings()
        elif self.token_url or self.token_file or self.sasl_extensions:
            raise InvalidInput(
                "--kafka-token-url, --kafka-token-file and --kafka-sasl-extensions need --kafka-sasl OAUTHBEARER"
            )
        elif len({bool(self.sasl), bool(self.user), bool(self.password)}) > 1:
            raise InvalidInput("give all of --kafka-sasl, --kafka-user and --kafka-password, or none")
        if (self.token_scope or self.token_ca) and not self.token_url:
            raise InvalidInput("--kafka-token-scope and --kafka-token-ca need --kafka-token-url")
        if self.key and not self.cert:
            raise InvalidInput("--kafka-key needs --kafka-cert")

    def _check_token_settings(self) -> None:
        if bool(self.token_url) == bool(self.token_file):
            raise InvalidInput("--kafka-sasl OAUTHBEARER needs one of --kafka-token-url and --kafka-token-file")
        if self.token_url:
            endpoint_address(self.token_url)
            if not (self.user and self.password):
                raise InvalidInput(
                    "--kafka-token-url needs the client's id in --kafka-user and its secret in --kafka-password"
                )
        elif self.user or self.password:
            raise InvalidInput("--kafka-token-file takes no --kafka-user or --kafka-password")
        _extensions(self.sasl_extensions)

    @cached_property
    def options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client, and for `open_connection`."""
        options: dict[str, Any] = {"security_protocol": "PLAINTEXT"}
        if self.tls or self.ca or self.cert:
            options = {"security_protocol": "SSL", "ssl_context": self._context()}
        if self.sasl:
            keep_logins_out_of_logs()
            options["security_protocol"] = f"SASL_{options['security_protocol']}"
            options["sasl_mechanism"] = fields.choice("--kafka-sasl", self.sasl, MECHANISMS).upper()
            if options["sasl_mechanism"] == "OAUTHBEARER":
                options["sasl_oauth_token_provider"] = self._tokens
            else:
                options["sasl_plain_username"], options["sasl_plain_password"] = self.user, self.password
        return options

    @cached_property
    def _tokens(self) -> Tokens:
        extensions = _extensions(self.sasl_extensions)
        if self.token_file:
            return FileTokens(self.token_file, extensions)
        assert self.token_url and self.user and self.password
        context = _trusting(self.token_ca, "--kafka-token-ca")
        return EndpointTokens(Endpoint(self.token_url, self.user, self.password, self.token_scope, context), extensions)

    def _context(self) -> ssl.SSLContext:
        context = _trusting(self.ca, "--kafka-ca")
        if self.cert:
            try:
                context.load_cert_chain(self.cert, self.key, password="")  # never a prompt
            except OSError as error:
                raise InvalidInput(f"cannot load --kafka-cert and --kafka-key as PEM: {error.strerror}") from None
        return context

    async def refusal(self, servers: list[str]) -> str | None:
        """Why a broker or the source of tokens turns these settings away, if one does. aiokafka only logs that."""
        for host, port, _ in collect_hosts(servers):
            try:
                (await open_connection(host, port, request_timeout_ms=3_000, **self.options)).close()
            except (OSError, KafkaError) as error:
                if why := self._explain(error, f"Kafka at {host}:{port}"):
                    return why
        return None

    def _explain(self, error: Exception, kafka: str) -> str | None:
        if isinstance(error, TokenRefused):
            return str(error)
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"the certificate of {kafka} is not trusted ({error.verify_message}); check --kafka-ca"
        if isinstance(error, SaslAuthenticationFailed):
            if not (self.token_url or self.token_file):
                return f"{kafka} refused the user or password; check --kafka-user and --kafka-password"
            if "extension" in str(error).lower():
                return f"{kafka} refused the token's extensions; check --kafka-sasl-extensions"
            return f"{kafka} refused the token; {self._tokens.remedy()}"
        if isinstance(error, UnsupportedSaslMechanismError | IllegalSaslStateError):
            return f"{kafka} does not take SASL {self.sasl}; check --kafka-sasl"
        if _is_certificate_alert(error):
            if self.cert:
                return (
                    f"{kafka} refused the client certificate; "
                    "check that --kafka-cert is in date and from an authority that the broker trusts"
                )
            return f"{kafka} needs a client certificate; give --kafka-cert and --kafka-key"
        return None


def _trusting(ca: Path | str | None, flag: str) -> ssl.SSLContext:
    """A context that checks chain and host name, against `ca` or else the system's authorities."""
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InvalidInput(f"cannot load {flag} as PEM: {error.strerror}") from None
    if ca:  # Python 3.13 asks for X.509 extensions that Kafka's keytool and openssl recipes leave out
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _is_certificate_alert(error: BaseException) -> bool:
    """Under TLS 1.3 the alert comes after the handshake, as the cause of a closed connection."""
    return any(
        isinstance(cause, ssl.SSLError) and re.search(r"ALERT_\w*(CERTIFICATE|UNKNOWN_CA)", str(cause))
        for cause in (error, error.__cause__)
    )


def _extensions(text: str | None) -> dict[str, str]:
    """Names and values as RFC 7628 allows them."""
    extensions = {}
    for pair in text.split(",") if text else ():
        name, _, value = (part.strip() for part in pair.partition("="))
        if name == "auth" or not (re.fullmatch("[A-Za-z]+", name) and re.fullmatch("[ -~]+", value)):
            raise InvalidInput(
                "--kafka-sasl-extensions must be name=value pairs separated by commas, such as "
                "logicalCluster=lkc-1,identityPoolId=pool-1; a name is letters alone, and not auth"
            )
        extensions[name] = value
    return extensions

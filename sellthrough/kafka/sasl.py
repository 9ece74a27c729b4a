"""Two repairs to aiokafka's SASL login, which has no setting for either."""

import logging
from typing import Any

from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from aiokafka.errors import SaslAuthenticationFailed


class _TokenLogin(OAuthAuthenticator):  # type: ignore[misc]
    """A broker rejects a token with a challenge and no error code (RFC 7628), which aiokafka takes for success."""

    def _build_oauth_client_request(self, token: str, token_extensions: str) -> Any:
        self._sent = token
        return super()._build_oauth_client_request(token, token_extensions)

    async def step(self, challenge: bytes | None) -> Any:
        if challenge:
            self._sasl_oauth_token_provider.rejected(self._sent)
            raise SaslAuthenticationFailed("the broker rejected the token")
        return await super().step(challenge)


class _Connection(AIOKafkaConnection):  # type: ignore[misc]
    def authenticator_oauth(self) -> _TokenLogin:
        return _TokenLogin(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


async def open_connection(host: str, port: int, **options: Any) -> Any:
    """A connection to one broker, logged in. It fails if its token is rejected."""
    connection = _Connection(host, port, **options)
    await connection.connect()
    return connection


def _holds_no_login(record: logging.LogRecord) -> bool:
    return not any(type(value).__name__.startswith("SaslAuthenticate") for value in record.args or ())


def keep_logins_out_of_logs() -> None:
    """At the debug level aiokafka logs every request, with the password or token in it."""
    logging.getLogger("aiokafka.conn").addFilter(_holds_no_login)

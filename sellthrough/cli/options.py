"""Flags that several commands share."""

import asyncio
import functools
import inspect
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from sellthrough.agent.settings import Servers
from sellthrough.analysis.files.typed import typed_seconds, typed_term
from sellthrough.client.cluster import DEFAULT_PREFIX, DEFAULT_SERVERS, Cluster
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.kafka.security import Security
from sellthrough.sale import fields
from sellthrough.sale.terms import Term
from sellthrough.sale.terms.kinds import FLAG, read_currency
from sellthrough.sale.terms.reading import TERMS
from sellthrough.state import DEFAULT_URL
from sellthrough.streams.registry.address import RegistryAddress, registry_address

T = TypeVar("T")
Handler = Callable[..., None]


def failures() -> tuple[type[Exception], ...]:
    """Those that are told in one line, without a traceback."""
    from redis.exceptions import RedisError  # slow to load, so only once something has failed

    return SellthroughError, RedisError, OSError


def run(work: Coroutine[Any, Any, T]) -> T:
    try:
        import uvloop
    except ImportError:
        return asyncio.run(work)
    return uvloop.run(work)


def flags_of(build: Callable[..., object], without: tuple[str, ...] = ()) -> Callable[[Handler], Handler]:
    """Give a command the flags of `build`. Its result is passed as the parameter that has `build`'s name."""
    shared = {name: flag for name, flag in inspect.signature(build).parameters.items() if name not in without}

    def decorate(command: Handler) -> Handler:
        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            built = build(**{name: given.pop(name) for name in shared})
            command(**given, **{build.__name__: built})

        own = [flag for name, flag in inspect.signature(command).parameters.items() if name != build.__name__]
        merged = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in (*own, *shared.values())]
        wrapper.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {flag.name: flag.annotation for flag in merged}
        return wrapper

    return decorate


def setting(name: str, help: str, **more: Any) -> Any:
    """A flag that is also the variable SELLTHROUGH_<NAME>."""
    return typer.Option(f"--{name}", envvar=f"SELLTHROUGH_{name.upper().replace('-', '_')}", help=help, **more)


def duration(least: float = 0, most: float = 10**12) -> dict[str, Any]:
    """For an option that takes seconds, or a duration such as 5m."""

    def parse(given: object) -> float:
        try:
            return fields.real("the seconds", typed_seconds("it", str(given)), least, most)
        except InvalidInput as error:
            raise typer.BadParameter(str(error)) from None

    return {"parser": parse, "metavar": "DURATION"}


def servers(
    kafka: Annotated[str, setting("kafka", "Brokers, as host:port,host:port.")] = DEFAULT_SERVERS,
    redis: Annotated[
        str, setting("redis", "Redis URL; rediss:// for TLS, redis+sentinel:// for Sentinel.")
    ] = DEFAULT_URL,
    prefix: Annotated[str, setting("prefix", "Start of every topic, group and key name.")] = DEFAULT_PREFIX,
    partitions: Annotated[
        int | None, setting("partitions", "Partitions per topic. [default: as they are, or 8]", min=1, max=1_024)
    ] = None,
    kafka_tls: Annotated[bool, setting("kafka-tls", "Use TLS, trusting the system's authorities.")] = False,
    kafka_ca: Annotated[Path | None, setting("kafka-ca", "Use TLS, trusting this PEM file.")] = None,
    kafka_cert: Annotated[Path | None, setting("kafka-cert", "A client certificate, as PEM.")] = None,
    kafka_key: Annotated[Path | None, setting("kafka-key", "Its key, if that is in another file.")] = None,
    kafka_sasl: Annotated[
        str | None, setting("kafka-sasl", "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER.")
    ] = None,
    kafka_user: Annotated[str | None, setting("kafka-user", "The SASL user, or the OAuth client's id.")] = None,
    kafka_password: Annotated[
        str | None, setting("kafka-password", "Its password or secret; prefer the variable.")
    ] = None,
    redis_ca: Annotated[Path | None, setting("redis-ca", "A PEM file to trust for rediss://.", exists=True)] = None,
    kafka_token_url: Annotated[str | None, setting("kafka-token-url", "For OAUTHBEARER: the token endpoint.")] = None,
    kafka_token_scope: Annotated[str | None, setting("kafka-token-scope", "The scope to ask it for.")] = None,
    kafka_token_ca: Annotated[Path | None, setting("kafka-token-ca", "A PEM file to trust for it.")] = None,
    kafka_token_file: Annotated[
        Path | None, setting("kafka-token-file", "For OAUTHBEARER: a token that something else renews.")
    ] = None,
    kafka_sasl_extensions: Annotated[
        str | None, setting("kafka-sasl-extensions", "For OAUTHBEARER: name=value,name=value.")
    ] = None,
) -> Servers:
    security = Security(
        kafka_tls,
        kafka_ca,
        kafka_cert,
        kafka_key,
        kafka_sasl,
        kafka_user,
        kafka_password,
        token_url=kafka_token_url,
        token_scope=kafka_token_scope,
        token_ca=kafka_token_ca,
        token_file=kafka_token_file,
        sasl_extensions=kafka_sasl_extensions,
    )
    return Servers(Cluster(kafka, prefix, security), redis, partitions, redis_ca)


def registry(
    schema_registry: Annotated[
        str | None, setting("schema-registry", "Read Avro, Protobuf and JSON Schema with this registry.", metavar="URL")
    ] = None,
    schema_registry_user: Annotated[str | None, setting("schema-registry-user", "Its user, or API key.")] = None,
    schema_registry_password: Annotated[
        str | None, setting("schema-registry-password", "Its password or secret; prefer the variable.")
    ] = None,
    schema_registry_token: Annotated[
        str | None, setting("schema-registry-token", "A bearer token instead; prefer the variable.")
    ] = None,
    schema_registry_ca: Annotated[Path | None, setting("schema-registry-ca", "A PEM file to trust for it.")] = None,
    skip_schemas: Annotated[
        str | None, setting("skip-schemas", "Schema ids whose records are dead letters, such as 7,12.", metavar="IDS")
    ] = None,
) -> RegistryAddress | None:
    login = schema_registry_user, schema_registry_password, schema_registry_token
    return registry_address(schema_registry, *login, schema_registry_ca, skip_schemas)


def _flag_for(term: Term[Any]) -> inspect.Parameter:
    """Its value stays text, so that money is exact and the command line gives the same refusals as the topic."""
    flag = term.name.replace("_", "-")
    annotation: Any = Annotated[str | None, typer.Option(metavar=term.kind.metavar, help=term.help, show_default=False)]
    if term.kind is FLAG:
        annotation = Annotated[bool | None, typer.Option(f"--{flag}/--no-{flag}", help=term.help)]
    return inspect.Parameter(term.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def terms_as_typed(**flags: Any) -> dict[str, Any]:
    """The terms that were given. There is a flag for each term that can be typed."""
    return {name: value for name, value in flags.items() if value is not None}


def read_typed(typed: dict[str, Any], currency: Callable[[], str]) -> dict[str, Any]:
    """`currency` gives the sale's, for where no flag does."""
    own = (lambda: read_currency(typed["currency"])) if "currency" in typed else currency
    return {name: typed_term(name, text, own) if isinstance(text, str) else text for name, text in typed.items()}


def terms(**flags: Any) -> dict[str, Any]:
    """The same, as a command carries them."""
    return read_typed(terms_as_typed(**flags), lambda: "USD")


terms.__signature__ = terms_as_typed.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [_flag_for(term) for term in TERMS.values() if term.kind.metavar]
)

Product = Annotated[str, typer.Argument(help="The product's id.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]

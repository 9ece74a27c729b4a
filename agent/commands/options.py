"""Flags that several commands share."""

import asyncio
import functools
import inspect
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

from agent.settings import Servers
from sellthrough.demand import DISTRIBUTIONS
from sellthrough.errors import SellthroughError
from sellthrough.kafka import DEFAULT_PREFIX, DEFAULT_SERVERS, Cluster
from sellthrough.security import Security
from sellthrough.terms import POLICY_NAMES
from state.database import DEFAULT_URL

T = TypeVar("T")
Handler = Callable[..., None]
FAILURES = (SellthroughError, KafkaError, RedisError, OSError)  # told in one line, without a traceback


def run(work: Coroutine[Any, Any, T]) -> T:
    try:
        import uvloop
    except ImportError:
        return asyncio.run(work)
    return uvloop.run(work)


def flags_of(build: Callable[..., object], without: tuple[str, ...] = ()) -> Callable[[Handler], Handler]:
    """Give a command the flags of `build`. Its result is passed as the parameter that has `build`'s name."""
    shared = {name: found for name, found in inspect.signature(build).parameters.items() if name not in without}

    def decorate(command: Handler) -> Handler:
        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            built = build(**{name: given.pop(name) for name in shared})
            command(**given, **{build.__name__: built})

        own = [found for name, found in inspect.signature(command).parameters.items() if name != build.__name__]
        merged = [found.replace(kind=found.KEYWORD_ONLY) for found in (*own, *shared.values())]
        wrapper.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {found.name: found.annotation for found in merged}
        return wrapper

    return decorate


def setting(name: str, help: str, **more: Any) -> Any:
    """A flag that is also the variable SELLTHROUGH_<NAME>."""
    return typer.Option(f"--{name}", envvar=f"SELLTHROUGH_{name.upper().replace('-', '_')}", help=help, **more)


def servers(
    kafka: Annotated[str, setting("kafka", "Brokers, as host:port,host:port.")] = DEFAULT_SERVERS,
    redis: Annotated[str, setting("redis", "Redis URL; rediss:// for TLS.")] = DEFAULT_URL,
    prefix: Annotated[str, setting("prefix", "Start of every topic, group and key name.")] = DEFAULT_PREFIX,
    partitions: Annotated[
        int | None, setting("partitions", "Partitions per topic. [default: as they are, or 8]", min=1, max=1_024)
    ] = None,
    kafka_tls: Annotated[bool, setting("kafka-tls", "Use TLS, trusting the system's authorities.")] = False,
    kafka_ca: Annotated[Path | None, setting("kafka-ca", "Use TLS, trusting this PEM file.")] = None,
    kafka_cert: Annotated[Path | None, setting("kafka-cert", "A client certificate, as PEM.")] = None,
    kafka_key: Annotated[Path | None, setting("kafka-key", "Its key, if that is in another file.")] = None,
    kafka_sasl: Annotated[str | None, setting("kafka-sasl", "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.")] = None,
    kafka_user: Annotated[str | None, setting("kafka-user", "The SASL user.")] = None,
    kafka_password: Annotated[str | None, setting("kafka-password", "The SASL password; prefer the variable.")] = None,
    redis_ca: Annotated[Path | None, setting("redis-ca", "A PEM file to trust for rediss://.", exists=True)] = None,
) -> Servers:
    security = Security(kafka_tls, kafka_ca, kafka_cert, kafka_key, kafka_sasl, kafka_user, kafka_password)
    return Servers(Cluster(kafka, prefix, security), redis, partitions, redis_ca)


def _term(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


# Terms stay text here, so that money is exact and every door gives the same refusals.
def terms(
    stock: Annotated[str | None, _term("N", "Items for sale, in total.")] = None,
    buyers: Annotated[str | None, _term("N", "Buyers expected over the whole sale.")] = None,
    ends_at: Annotated[str | None, _term("TIME", "When the sale closes, such as 2030-01-31T18:00:00Z.")] = None,
    max_price: Annotated[str | None, _term("PRICE", "The highest price to offer.")] = None,
    min_price: Annotated[str | None, _term("PRICE", "The lowest price to offer.")] = None,
    prices: Annotated[str | None, _term("LIST", "Your own ladder, such as 19.99,24.99,29.99.")] = None,
    currency: Annotated[str | None, _term("CODE", "ISO 4217 code. [default: USD]")] = None,
    offer_ttl: Annotated[str | None, _term("SECONDS", "How long an offer lasts. [default: 300]")] = None,
    hold: Annotated[bool | None, typer.Option("--hold/--no-hold", help="Reserve an item for each open offer.")] = None,
    policy: Annotated[str | None, _term("NAME", f"{', '.join(POLICY_NAMES)}. [default: capped-ucb]")] = None,
    price: Annotated[str | None, _term("PRICE", "The price, for the policy fixed.")] = None,
    delta: Annotated[str | None, _term("X", "CappedUCB's ladder step.")] = None,
    alpha: Annotated[str | None, _term("X", "CappedUCB's optimism.")] = None,
    seed: Annotated[str | None, _term("N", "Seed for a policy's random choices.")] = None,
    repeat_window: Annotated[str | None, _term("SECONDS", "How long repeats are recognised. [default: 600]")] = None,
    cancel_window: Annotated[
        str | None, _term("SECONDS", "How long a purchase can be cancelled. [default: 30 days]")
    ] = None,
) -> dict[str, Any]:
    given = {name: value for name, value in locals().items() if value is not None}
    if prices is not None:
        given["prices"] = prices.split(",")
    return given


Product = Annotated[str, typer.Argument(help="The product's id.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Distribution = Annotated[
    str,
    typer.Option(metavar="NAME", help=f"What buyers would pay, up to the highest price: {', '.join(DISTRIBUTIONS)}."),
]
Values = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw what buyers would pay from this file instead.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page with charts.")]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAMES", help=f"Repeat it, or use commas: {', '.join(POLICY_NAMES)}. [default: capped-ucb,adaptive]"
    ),
]


def policy_names(given: list[str] | None, terms: dict[str, Any]) -> list[str]:
    """A `--price` brings the policy fixed with it."""
    names = [name.strip() for name in ",".join(given or ["capped-ucb", "adaptive"]).split(",")]
    return [*names, "fixed"] if "price" in terms else names

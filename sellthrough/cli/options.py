"""Flags that several commands share."""

import asyncio
import inspect
import re
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, TypeVar

import typer

from sellthrough.agent.flags import Handler, duration, flags_of, setting
from sellthrough.agent.settings import registry, servers
from sellthrough.analysis.files.typed import typed_term
from sellthrough.errors import SellthroughError
from sellthrough.sale.policy import BUILT_IN
from sellthrough.sale.terms.declaration import Term
from sellthrough.sale.terms.kinds import FLAG, POLICY, read_currency
from sellthrough.sale.terms.reading import TERMS

__all__ = ["Handler", "duration", "flags_of", "registry", "servers", "setting"]  # which `faust -A` needs too

T = TypeVar("T")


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


def _flag_for(term: Term) -> inspect.Parameter:
    """Its value stays text, so that money is exact and the command line gives the same refusals as the topic."""
    flag, example = term.name.replace("_", "-"), ", ".join(BUILT_IN) if term.kind is POLICY else term.kind.example
    words = term.meaning + f" Such as {example}." * bool(example) + f" [default: {term.default}]" * bool(term.default)
    words = re.sub(r"`(\w+)`", lambda name: f"--{name[1].replace('_', '-')}", words)
    annotation: Any = Annotated[str | None, typer.Option(metavar=term.kind.metavar, help=words, show_default=False)]
    if term.kind is FLAG:
        annotation = Annotated[bool | None, typer.Option(f"--{flag}/--no-{flag}", help=words)]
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

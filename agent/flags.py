"""Declaring settings as flags that are also variables, and reading them where there is no command line."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import typer

from sellthrough.analysis.files.typed import typed_seconds
from sellthrough.errors import InvalidInput
from sellthrough.sale import fields

T = TypeVar("T")
Handler = Callable[..., None]


def flags_of(
    build: Callable[..., object], without: tuple[str, ...] = (), into: str | None = None
) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Give a command the flags of `build`. Its result is passed as the parameter `into`, by default `build`'s name."""
    shared = {name: flag for name, flag in inspect.signature(build).parameters.items() if name not in without}
    target = into or build.__name__

    def decorate(command: Callable[..., T]) -> Callable[..., T]:
        @functools.wraps(command, updated=())
        def wrapper(**given: Any) -> T:
            built = build(**{name: given.pop(name) for name in shared})
            return command(**given, **{target: built})

        own = [flag for name, flag in inspect.signature(command).parameters.items() if name != target]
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


def from_variables(build: Callable[..., T], environment: Mapping[str, str]) -> T:
    """Call `build` as a command that is given no flags, with these variables beside those of the process."""
    app = typer.Typer(add_completion=False)
    app.command()(build)
    command = typer.main.get_command(app)
    given = {flag.name: value for flag in command.params if (value := environment.get(str(flag.envvar)))}
    try:
        return cast(T, command.main([], standalone_mode=False, default_map=given))
    except typer.BadParameter as error:
        raise InvalidInput(f"{error.param and error.param.envvar}: {error.message}") from None

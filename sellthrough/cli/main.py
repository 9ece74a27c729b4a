"""The `sellthrough` command. Only the command that is run is loaded, since loading costs more than most of them do."""

import gc
import io
import os
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from sellthrough.errors import InvalidInput, printable

# Each one's module in `commands`, and its function there.
COMMANDS = {
    "demo": "demo.demo",
    "up": "serve.up",
    "worker": "serve.worker",
    "gateway": "gateway.gateway",
    "doctor": "doctor.doctor",
    "adopt": "adopt.adopt",
    "open": "sales.open_sale",
    "update": "sales.update",
    "pause": "sales.pause",
    "resume": "sales.resume",
    "close": "sales.close",
    "status": "status.status",
    "explain": "explain.explain",
    "orders": "orders.orders",
    "dead-letters": "dead_letters.dead_letters",
    "traffic": "traffic.traffic",
    "audit": "audit.audit",
    "simulate": "simulate.simulate",
    "check-policy": "check_policy.check_policy",
    "record": "replay.record",
    "inspect": "inspect.inspect",
    "replay": "replay.replay",
    "backtest": "replay.backtest",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("sellthrough"))
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Price limited stock while it sells. Start with `sellthrough demo`."""


def command_line(names: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in names:
        module, function = COMMANDS[name].split(".")
        app.command(name)(getattr(import_module(f"sellthrough.cli.commands.{module}"), function))
    return app


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and no array here is large
    gc.disable()  # what loading makes lives for ever
    from sellthrough.agent.process_setup import tune_process

    app = command_line([name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS)
    gc.freeze()
    gc.enable()
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may not have a product's letters
    run(app)


def run(app: typer.Typer) -> None:
    """Ends by `SystemExit`."""
    from sellthrough.cli.options import failures

    try:
        app(prog_name="sellthrough")
    except Exception as error:  # `except failures()` would load redis at every exit
        if not isinstance(error, failures()):
            raise
        lines = (str(error) or type(error).__name__).split("\n")
        print("error:", "\n".join(map(printable, lines)), file=sys.stderr)
        sys.exit(2 if isinstance(error, InvalidInput) else 1)

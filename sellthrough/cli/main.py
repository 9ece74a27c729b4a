"""The `sellthrough` command."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from sellthrough.agent.process_setup import tune_process
from sellthrough.cli.commands import (
    adopt,
    audit,
    dead_letters,
    demo,
    doctor,
    explain,
    gateway,
    inspect,
    orders,
    replay,
    sales,
    serve,
    simulate,
    status,
    traffic,
)
from sellthrough.cli.options import FAILURES, Handler
from sellthrough.errors import InvalidInput, printable

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

COMMANDS: dict[str, Handler] = {
    "demo": demo.demo,
    "up": serve.up,
    "worker": serve.worker,
    "gateway": gateway.gateway,
    "doctor": doctor.doctor,
    "adopt": adopt.adopt,
    "open": sales.open_sale,
    "update": sales.update,
    "pause": sales.pause,
    "resume": sales.resume,
    "close": sales.close,
    "status": status.status,
    "explain": explain.explain,
    "orders": orders.orders,
    "dead-letters": dead_letters.dead_letters,
    "traffic": traffic.traffic,
    "audit": audit.audit,
    "simulate": simulate.simulate,
    "record": replay.record,
    "inspect": inspect.inspect,
    "replay": replay.replay,
    "backtest": replay.backtest,
}
for _name, _command in COMMANDS.items():
    app.command(_name)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("sellthrough"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Price limited stock while it sells. Start with `sellthrough demo`."""


def main() -> None:
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may not have a product's letters
    try:
        app(prog_name="sellthrough")
    except FAILURES as error:
        lines = (str(error) or type(error).__name__).split("\n")
        print("error:", "\n".join(map(printable, lines)), file=sys.stderr)
        sys.exit(2 if isinstance(error, InvalidInput) else 1)

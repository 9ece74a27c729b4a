"""adopt: go on with the sales in topics that were copied from another cluster."""

from typing import Annotated

import typer

from sellthrough.agent.settings import Servers
from sellthrough.analysis.wording import counted
from sellthrough.cli import options
from sellthrough.cli.options import flags_of
from sellthrough.cli.warning import warn


@flags_of(options.servers)
def adopt(
    servers: Servers,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be done, and change nothing.")] = False,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go on although the copy is not whole. This can oversell.")
    ] = False,
    from_prefix: Annotated[
        str | None, typer.Option(metavar="PREFIX", help="The original's prefix in Redis, if the copy has another.")
    ] = None,
) -> None:
    """Make mirrored or restored topics fit for workers. Stop the workers and the copying first."""
    from sellthrough.agent.recovery import adoption

    plans = options.run(adoption.adopt(servers, accept_loss, dry_run, from_prefix))
    for plan in plans:
        count = len(plan.state.tables.get("sales", ())) if plan.state else 0
        sales = f"{counted(count, 'sale')}, from {plan.source}" if plan.state else "no state"
        print(f"partition {plan.partition}: {sales}", *plan.notes, sep="\n  ")
        for loss in plan.losses:
            warn(f"partition {plan.partition}: {loss}")
    print("nothing was changed" if dry_run else "adopted; check `sellthrough status`, and then start the workers")

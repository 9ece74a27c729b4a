"""audit: check the promises against the topics."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from sellthrough.agent.settings import Servers
from sellthrough.cli import options
from sellthrough.cli.options import Json, flags_of
from sellthrough.cli.terminal import listed
from sellthrough.errors import printable
from sellthrough.monitoring import auditing
from sellthrough.streams.registry.address import RegistryAddress


@flags_of(options.registry)
@flags_of(options.servers)
def audit(
    servers: Servers,
    registry: RegistryAddress | None,
    worker: Annotated[
        list[str] | None, typer.Option(metavar="HOST:PORT", help="Compare /metrics too. Give it once for every worker.")
    ] = None,
    wait: Annotated[float, typer.Option(**options.duration(), help="How long to wait for late answers.")] = 15,
    as_json: Json = False,
) -> None:
    """Check that every input was answered once, nothing was oversold and no price changed. Exits 1 if not."""
    report = options.run(
        auditing.audit(servers.cluster, servers.database(), worker or [], wait, servers.partitions, registry)
    )
    if as_json:
        print(json.dumps(asdict(report), indent=2))
    else:
        print(f"read: {listed(report.records)}\npurchases: {listed(report.results)}\nrepeats: {report.repeats:,}")
        print(f"products whose totals agree: {report.products_compared:,}")
        for note in report.notes:
            print(f"note: {printable(note)}")
        for kind, count in report.faults.items():
            print(f"FAULT: {kind} ({count:,})", *map(printable, report.examples[kind]), sep="\n  ")
        print("passed" if report.passed else "failed")
    raise typer.Exit(not report.passed)

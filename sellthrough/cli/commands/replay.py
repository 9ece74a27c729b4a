"""record, replay and backtest."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from sellthrough.agent.settings import Servers
from sellthrough.analysis.backtest.findings import findings
from sellthrough.analysis.backtest.history import histories
from sellthrough.analysis.files.recording import Traffic, write_recording
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.files.writing import check_recording_name
from sellthrough.analysis.replay import offline
from sellthrough.analysis.replay.preparing import with_openings
from sellthrough.analysis.replay.selection import Selection, read_traffic
from sellthrough.analysis.replay.verify import Difference, OlderPrices, verify
from sellthrough.analysis.wording import counted
from sellthrough.cli import file_options, options, selection_options, terminal
from sellthrough.cli.options import Json, flags_of
from sellthrough.cli.output_files import writes
from sellthrough.cli.simulation_options import Policies, Report, policy_names
from sellthrough.cli.terminal import listed
from sellthrough.cli.warning import warn
from sellthrough.client.cluster import Cluster
from sellthrough.errors import InvalidInput, printable
from sellthrough.sale import fields
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.summary import summary
from sellthrough.sale.terms.kinds import read_currency
from sellthrough.sale.times import rfc3339
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.tools.recorder import from_kafka
from sellthrough.streams.tools.rehearsal import Rehearsal

SALES_SHOWN = 20
KAFKA_SOURCES = {"kafka": False, "kafka:journal": False, "kafka:inputs": True}  # whether raw
Source = Annotated[
    str,
    typer.Argument(
        help="A recording, a shop's log or export, or a dump of topics; or kafka for the journal, or kafka:inputs."
    ),
]


def _open_traffic(
    source: str,
    cluster: Cluster,
    registry: RegistryAddress | None,
    selection: Selection,
    reading: Reading,
    terms: dict[str, Any],
) -> Traffic:
    if source in KAFKA_SOURCES:
        return from_kafka(cluster, KAFKA_SOURCES[source], selection, reading, registry)
    currency = read_currency(terms["currency"]) if "currency" in terms else None
    return read_traffic(Path(source), selection, replace(reading, currency=currency), terms)


@writes("file")
@flags_of(options.registry)
@flags_of(options.servers)
@flags_of(selection_options.selection)
def record(
    file: Annotated[Path, typer.Argument(help="Where to write JSON Lines; .gz or .zst compresses.")],
    servers: Servers,
    registry: RegistryAddress | None,
    selection: Selection,
    raw: Annotated[bool, typer.Option("--raw", help="Save the input topics instead of the journal.")] = False,
) -> None:
    """Save the journal so far: every event with its decision."""
    check_recording_name(file)
    with terminal.progress("recording", 1) as advance:
        traffic = from_kafka(servers.cluster, raw, selection, Reading(warn=warn, advance=advance), registry)
        count = write_recording(file, traffic.header, traffic.chunks)
    print(f"recorded {counted(count, 'event')} in {printable(str(file))}")


def _show_verdict(count: int, difference: Difference | None, older: OlderPrices, as_json: bool) -> None:
    details = difference and {
        "event": msgspec.json.encode(difference.line.event).decode(),
        "read at": rfc3339(difference.line.now_ms),
        "recorded": bytes(difference.line.answer).decode(),
        "recomputed": difference.recomputed.decode(),
    }
    if as_json:
        print(json.dumps({"verified": count, "difference": details, "prices_taken_as_recorded": older.taken}, indent=2))
    elif details:
        print(
            f"decision {count + 1:,} differs",
            *(f"  {name:<11} {printable(text)}" for name, text in details.items()),
            sep="\n",
        )
    else:
        print(f"verified {count:,} decisions: no difference")
    if older.taken and not as_json:
        print(
            f"prices chosen by an older revision of a policy were taken as recorded ({listed(older.taken)}); "
            "all else was checked"
        )


def _show_replay(replayed: offline.Replayed, ledgers: dict[str, Ledger], as_json: bool) -> None:
    sales = [summary(*item) for item in sorted(ledgers.items(), key=lambda item: -item[1].seen)]
    if as_json:
        counts = {"offers": replayed.offers, "results": replayed.results, "priced_out": replayed.buyers.priced_out}
        return print(json.dumps(counts | {"offered_again": replayed.buyers.offered_again, "sales": sales}, indent=2))
    if sales:
        terminal.console().print(terminal.sales_table(sales[:SALES_SHOWN]))
        print(f"and {len(sales) - SALES_SHOWN:,} more\n" if len(sales) > SALES_SHOWN else "")
    print(f"offers: {listed(replayed.offers)}\nresults: {listed(replayed.results)}")
    if replayed.buyers.offered_again:
        print(
            f"{counted(replayed.buyers.offered_again, 'offer')} went to visitors who had one already, since they "
            "ordered after --offer-ttl or at another price. The policy counts each as a new visitor, as it would live"
        )
    if replayed.buyers.priced_out:
        print(
            f"{counted(replayed.buyers.priced_out, 'purchase', 'were')} declined instead, "
            "since the new price was above the recorded one"
        )


def _rehearse(
    traffic: Traffic, servers: Servers, into: str, speed: float | None, terms: dict[str, Any]
) -> offline.Replayed:
    if into in (servers.cluster.prefix, traffic.header.prefix):
        raise InvalidInput(f"{into} is the live prefix; rehearse under another, such as --into {into}-rehearsal")
    rehearsal = Rehearsal(replace(servers.cluster, prefix=into), speed and fields.real("--speed", speed, 1e-6, 1e9))
    return options.run(rehearsal.run(with_openings(traffic.chunks, terms, warn, traffic.logged_sales)))


@flags_of(options.registry)
@flags_of(options.servers)
@flags_of(options.terms, without=("starts_at", "ends_at"))
@flags_of(file_options.reading)
@flags_of(selection_options.selection)
def replay(
    source: Source,
    servers: Servers,
    registry: RegistryAddress | None,
    terms: dict[str, Any],
    reading: Reading,
    selection: Selection,
    check: Annotated[bool, typer.Option("--verify", help="Recompute every decision; exit 1 if one differs.")] = False,
    into: Annotated[str | None, typer.Option(metavar="PREFIX", help="Feed the workers that run under it.")] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", min=1e-6, help="With --into: N times the recorded pace. [default: flat out]"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Run recorded traffic again, here or through workers. Terms apply to products that it never opens."""
    if (check and into is not None) or (speed and into is None):
        raise InvalidInput("give --verify, or --into with or without --speed")
    with terminal.progress("replaying", 1) as advance:
        traffic = _open_traffic(source, servers.cluster, registry, selection, replace(reading, advance=advance), terms)
        decided = traffic.header.source == "journal"
        if terms and decided:
            raise InvalidInput("a journal has its own terms; to try others, use `backtest`")
        if check and not decided:
            raise InvalidInput("--verify needs decisions to compare with; make the recording from the journal")
        if check:
            count, difference = verify(traffic.chunks, older := OlderPrices())
        elif into is not None:
            replayed, ledgers = _rehearse(traffic, servers, into, speed, terms), dict[str, Ledger]()
        else:
            chunks = traffic.chunks if decided else with_openings(traffic.chunks, terms, warn, traffic.logged_sales)
            replayed, ledgers = offline.replay(chunks, has_watermarks=decided)
    if check:
        _show_verdict(count, difference, older, as_json)
        raise typer.Exit(difference is not None)
    _show_replay(replayed, ledgers, as_json)


@writes("report", also_reads="source")
@flags_of(options.registry)
@flags_of(options.servers)
@flags_of(options.terms, without=("policy", "repeat_window", "cancel_window", "max_per_buyer"))
@flags_of(file_options.reading)
@flags_of(selection_options.selection)
def backtest(
    source: Source,
    servers: Servers,
    registry: RegistryAddress | None,
    terms: dict[str, Any],
    reading: Reading,
    selection: Selection,
    policy: Policies = None,
    draws: Annotated[int, typer.Option(min=20, max=10_000, help="Plausible sets of buyers' values to try.")] = 100,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Estimate what other policies would have earned. Terms replace the recorded ones."""
    names = [fields.choice("policy", name, tuple(POLICIES)) for name in policy_names(policy, terms)]
    with terminal.progress("reading", 1) as advance:
        traffic = _open_traffic(source, servers.cluster, registry, selection, replace(reading, advance=advance), terms)
        opening = {name: value for name, value in terms.items() if name != "price"}
        sales = histories(with_openings(traffic.chunks, opening, warn, traffic.logged_sales))
    with terminal.progress("backtesting", 1) as advance:
        unviewed = {product for product, sale in traffic.logged_sales.items() if not sale.views}
        document, sections = findings(sales, names, terms, draws, advance, unviewed)
    terminal.present("Backtest", document, sections, as_json, report)

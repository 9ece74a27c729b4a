"""explain: one arrival's offer, what was known when it was made, and what followed."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from sellthrough.agent.settings import Servers
from sellthrough.analysis.explain.document import document_of
from sellthrough.analysis.explain.from_journal import JournalFindings, search_journal
from sellthrough.analysis.explain.history import (
    OfferHistory,
    add_remembered,
    histories_from_answers,
    join_early_purchases,
)
from sellthrough.analysis.files.recording import Line, read_header
from sellthrough.analysis.files.text import Reading, TextFile
from sellthrough.analysis.replay.selection import Selection, read_traffic
from sellthrough.cli import explain_text, options, terminal
from sellthrough.cli.options import Json, Product, failures, flags_of
from sellthrough.client.cluster import home_partition
from sellthrough.errors import InvalidInput, SellthroughError, printable, shown
from sellthrough.sale import fields
from sellthrough.sale.times import rfc3339, wall_ms
from sellthrough.streams.reader import Reader
from sellthrough.streams.tools.answer_topics import home_count_in_journal, read_answers
from sellthrough.streams.tools.recorder import from_kafka
from sellthrough.streams.topics import partition_count

Explanation = tuple[list[OfferHistory], list[str]]  # oldest first, and notes on what is missing


def _too_short(source: str, findings: JournalFindings) -> str:
    reach = "is empty" if findings.starts_ms is None else f"reaches back only to {rfc3339(findings.starts_ms)}"
    return f"{source} {reach}, so what was known at an earlier offer cannot be shown"


def _from_recording(path: Path, product: str, arrival_id: str) -> Explanation:
    header = read_header(TextFile(path, Reading()))
    if header is None or header.source != "journal":
        raise InvalidInput(f"{path} holds no decisions; make a recording with `sellthrough record`, without --raw")
    warnings: dict[str, None] = {}  # each once, though the file is read twice

    def lines(_since_ms: int) -> Iterator[list[Line]]:
        with terminal.progress("reading the recording", 1) as advance:
            reading = Reading(warn=warnings.setdefault, advance=advance)
            yield from read_traffic(path, Selection(frozenset([product])), reading).chunks

    findings = search_journal(lines, arrival_id)
    earlier = histories_from_answers(product, arrival_id, [], findings.earlier_results)
    if findings.remembered:
        add_remembered(earlier, *findings.remembered)
    for history in earlier:
        history.add_expiries(findings.watermark_ms)
    is_too_short = findings.remembered or (findings.starts_midway and (earlier or not findings.histories))
    return earlier + findings.histories, [*warnings, *([_too_short("the recording", findings)] if is_too_short else [])]


async def _find_home(servers: Servers, product: str) -> tuple[int, bool]:
    """The product's partition, and whether its journal has been trimmed."""
    count = await partition_count(servers.cluster)
    try:
        async with servers.database() as database:
            homes = await database.partitions()
    except failures():
        homes = 0
    async with Reader(servers.cluster) as reader:
        home = home_partition(product, homes or await home_count_in_journal(reader) or count)
        return home, any((await reader.starts([reader.tp("journal", home)])).values())


async def _from_answer_topics(servers: Servers, home: int, product: str, arrival_id: str) -> list[OfferHistory]:
    written_id = b'"arrival_id":' + msgspec.json.encode(arrival_id)
    records: dict[str, list[tuple[int, bytes]]] = {"offers": [], "results": []}
    async with Reader(servers.cluster) as reader:
        for name, own in records.items():
            spans = await reader.spans([reader.tp(name, home)])
            with terminal.progress(f"reading the {name}", 1) as advance:
                async for answers in read_answers(reader, spans, [product], advance):
                    own += [answer for answer in answers if written_id in answer[1]]
    return histories_from_answers(product, arrival_id, records["offers"], records["results"])


async def _add_from_redis(
    servers: Servers, home: int, product: str, arrival_id: str, histories: list[OfferHistory]
) -> None:
    async with servers.database() as database:
        if named := await database.remembered_offer(home, product, arrival_id):
            original = await database.remembered_offer(home, product, named.first_id) if named.first_id else None
            add_remembered(histories, named, original or named)


def _from_servers(servers: Servers, product: str, arrival_id: str) -> Explanation:
    home, is_trimmed = options.run(_find_home(servers, product))

    def lines(since_ms: int) -> Iterator[list[Line]]:
        with terminal.progress("reading the journal", 1) as advance:
            selection, reading = Selection(frozenset([product]), since_ms), Reading(advance=advance)
            yield from from_kafka(servers.cluster, False, selection, reading, only_partition=home).chunks

    findings = search_journal(lines, arrival_id)
    if not is_trimmed:
        return histories_from_answers(product, arrival_id, [], findings.earlier_results) + findings.histories, []

    # Even if the journal has the id, that may be its second use.
    first_made_ms = min((history.made_ms or 0 for history in findings.histories), default=Selection.until_ms)
    in_journal = [history.offer for history in findings.histories]
    earlier = [
        history
        for history in options.run(_from_answer_topics(servers, home, product, arrival_id))
        if history.offer not in in_journal and (history.made_ms or 0) <= first_made_ms
    ]
    if findings.histories and not earlier:
        return findings.histories, []
    notes = [_too_short("the journal", findings) + "; a recording of that time would have it (--from FILE)"]
    try:
        if not findings.histories:
            options.run(_add_from_redis(servers, home, product, arrival_id, earlier))
    except failures() as error:
        notes.append(f"the orders that Redis remembers were not looked at: {error}")
    for history in earlier:
        history.add_expiries(wall_ms())
    return earlier + findings.histories, notes


@flags_of(options.servers)
def explain(
    product: Product,
    arrival_id: Annotated[str, typer.Argument(help="The arrival's id.", show_default=False)],
    servers: Servers,
    recording: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Read this recording, and no server.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show an arrival's offer, what was known when it was made, and what followed."""
    product, arrival_id = fields.identifier("the product id", product), fields.identifier("the arrival id", arrival_id)
    if recording:
        histories, notes = _from_recording(recording, product, arrival_id)
    else:
        histories, notes = _from_servers(servers, product, arrival_id)
    if not histories:
        place = f"in {recording}" if recording else f"under the prefix {servers.cluster.prefix}"
        raise SellthroughError("\n".join([f"no arrival {shown(arrival_id)} of {shown(product)} {place}", *notes]))
    histories = join_early_purchases(histories)
    if len(histories) > 1:
        notes.append(f"this id has {len(histories)} separate histories, since it was used again; the oldest is first")
    if as_json:
        offers = [document_of(history) for history in histories]
        print(json.dumps({"product_id": product, "arrival_id": arrival_id, "offers": offers, "notes": notes}, indent=2))
        return
    paragraphs = ["\n".join(map(printable, explain_text.sentences(history))) for history in histories]
    print(*(f"note: {printable(note)}\n" for note in notes), "\n\n---\n\n".join(paragraphs), sep="\n")

"""One run over a catalogue: read it, check it against the live sales, and only then send."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence

from redis.exceptions import RedisError

from sellthrough.agent.settings import Servers
from sellthrough.analysis.files.catalogue import Catalogue, read_catalogue
from sellthrough.cli import options, terminal
from sellthrough.cli.catalogue import reporting
from sellthrough.cli.catalogue.planning import Action, Change, Planner
from sellthrough.cli.file_options import FromFile
from sellthrough.cli.options import failures
from sellthrough.cli.warning import warn
from sellthrough.client.cluster import home_partition
from sellthrough.client.connection import Connection
from sellthrough.errors import InvalidInput, SellthroughError, shown
from sellthrough.sale.events import Result
from sellthrough.sale.times import wall_ms
from sellthrough.state.live_sales import LiveSales, read_live_sales
from sellthrough.state.refusals import RedisUnavailable
from sellthrough.streams.tools.answer_topics import partitions_with_waiting_commands

IN_FLIGHT = 500


async def send_changes(
    connection: Connection, changes: Sequence[Change], timeout: float, advance: Callable[[float], None]
) -> None:
    """Once a row has gone unanswered no more are begun, or a file would wait out `timeout` for every few rows."""
    waiting, has_failed = iter(changes), False

    async def send_in_turn() -> None:
        nonlocal has_failed
        while not has_failed and (change := next(waiting, None)):
            try:
                await _send(connection, change, timeout)
            except failures() as error:
                change.reasons, has_failed = [str(error)], True
            advance(1)

    async with asyncio.TaskGroup() as group:
        for _ in range(min(IN_FLIGHT, len(changes))):
            group.create_task(send_in_turn())


async def _send(connection: Connection, change: Change, timeout: float) -> None:
    was_unchanged = change.status == "unchanged"
    change.status, change.reasons = "unanswered", ["interrupted before the answer came; it may still take effect"]
    for number, command in enumerate(change.commands):
        result = await connection.ask(command, timeout)
        assert isinstance(result, Result)
        change.warnings += [warning for warning in result.warnings or () if warning not in change.warnings]
        if result.status != "applied":
            partly = "the other terms were applied, but not add_stock: " if number else ""
            change.status, change.reasons = "refused", [f"{partly}{result.reason}"]
            return
    change.status, change.reasons = "unchanged" if was_unchanged else "applied", []


CheckTopics = Callable[[Servers, str, float], Awaitable[None]]


def run_catalogue(
    servers: Servers,
    action: Action,
    source: FromFile,
    defaults: Mapping[str, object],
    timeout: float,
    as_json: bool,
    check_topics: CheckTopics,
) -> None:
    catalogue = read_catalogue(source.file)
    path, columns = source.file.path, catalogue.columns
    if columns.ignored:
        ignored, ids = ", ".join(map(shown, columns.ignored)), shown(columns.headings["product_id"])
        warn(f"{path}: ids are read from the column {ids}, and these columns are ignored: {ignored}")
    live = options.run(_live_sales(servers, action, catalogue))
    with terminal.progress("checking", len(catalogue.rows)) as advance:
        changes = Planner(action, defaults, live.ledgers, wall_ms(), source.again).plan(catalogue, advance)
    bad_rows = sum(change.status == "refused" for change in changes)

    async def send() -> None:
        await check_topics(servers, action, timeout)
        await _overrule_waiting_updates(servers, live, changes)
        if to_send := [change for change in changes if change.commands]:
            async with Connection(servers.cluster) as connection:
                with terminal.progress("sending", len(to_send)) as advance:
                    await send_changes(connection, to_send, timeout, advance)

    if not bad_rows and not source.dry_run:
        try:
            options.run(send())
        except KeyboardInterrupt:
            warn("interrupted")
        for change in changes:
            if change.status == "ready":
                change.status, change.reasons = "unanswered", ["not sent, as the run stopped early"]

    reporting.tell_of_rows(changes)
    if as_json:
        reporting.print_json(changes, source.dry_run, columns.ignored)
    elif not bad_rows:
        reporting.print_counts(changes, source.dry_run)
    if bad_rows:
        raise InvalidInput(f"{path}: {bad_rows:,} of {len(changes):,} rows cannot be used, so nothing was sent")
    if failed := sum(change.status in ("refused", "unanswered") for change in changes):
        raise SellthroughError(f"{failed:,} of {len(changes):,} rows are not done; running this again is safe")


async def _live_sales(servers: Servers, action: Action, catalogue: Catalogue) -> LiveSales:
    products = {row.product_id for row in catalogue.rows if row.product_id is not None}
    try:
        async with servers.database() as database:
            live = await read_live_sales(database, products)
    except (RedisUnavailable, RedisError, OSError) as error:
        if action == "update":
            raise SellthroughError(f"update --from checks the file against the sales in Redis: {error}") from error
        warn(
            f"{error}. The file is not checked against the live sales: a row that was applied before counts as "
            "applied, and a closed sale that does not remember its row is opened again"
        )
        return LiveSales()
    if action == "update" and not live.partitions:
        raise SellthroughError(
            f"Redis at {database.address} holds nothing under the prefix {servers.cluster.prefix}; "
            "check --redis and --prefix"
        )
    return live


async def _overrule_waiting_updates(servers: Servers, live: LiveSales, changes: Sequence[Change]) -> None:
    """A sale may have a row's terms only because an update to others is still on the topic. Then the row is sent."""
    updates = [(change, change.already_so) for change in changes if change.already_so]
    behind = await partitions_with_waiting_commands(servers.cluster, live.next_commands) if updates else set()
    for change, command in updates:
        if home_partition(command.product_id, live.partitions) in behind:
            change.status, change.commands = "ready", [command, *change.commands]

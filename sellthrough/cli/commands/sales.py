"""open, update, pause, resume and close: send one command, or those of a file, and wait for the result."""

import asyncio
import time
import uuid
from typing import Annotated, Any

import msgspec
import typer

from sellthrough.agent.settings import Servers
from sellthrough.analysis.files.typed import typed_number
from sellthrough.cli import file_options, options
from sellthrough.cli.file_options import FromFile
from sellthrough.cli.options import Json, Product, flags_of
from sellthrough.cli.warning import warn
from sellthrough.client.connection import Connection
from sellthrough.errors import InvalidInput, SellthroughError, printable
from sellthrough.sale import fields
from sellthrough.sale.events import Result
from sellthrough.sale.events.decoding import command_from
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.limits import COUNT
from sellthrough.sale.summary import summary
from sellthrough.sale.terms.reading import opening_terms
from sellthrough.streams.topics import ensure_topics, no_topics_message, prefixes_in_use

Timeout = Annotated[float, typer.Option(**options.duration(), help="How long to wait for a worker's answer.")]
ProductUnlessFile = Annotated[
    str | None, typer.Argument(help="The product's id, unless --from is given.", show_default=False)
]


async def instruct(connection: Connection, product: str, action: str, terms: dict[str, Any], timeout: float) -> Result:
    command = command_from({**terms, "product_id": product, "action": action, "command_id": uuid.uuid4().hex})
    result = await connection.ask(command, timeout)
    assert isinstance(result, Result)
    return result


async def _wait_for_topics(servers: Servers, timeout: float) -> None:
    """Beside other prefixes, an unknown one is more likely mistyped than new, so it is left to a worker to create."""
    cluster, deadline = servers.cluster, time.monotonic() + timeout
    prefixes = await prefixes_in_use(cluster)
    if cluster.prefix in prefixes:
        return
    if not prefixes or servers.partitions:
        await ensure_topics(cluster, servers.partitions)
        return
    message = no_topics_message(cluster, prefixes)
    warn(f"{message}. Waiting {timeout:g} s for one")
    while cluster.prefix not in await prefixes_in_use(cluster):
        if time.monotonic() > deadline:
            raise SellthroughError(f"{message}. To create them without a worker, give --partitions")
        await asyncio.sleep(0.5)
    await ensure_topics(cluster, None)  # the worker may not have made them all yet


async def _check_topics(servers: Servers, action: str, timeout: float) -> None:
    if action == "open":
        await _wait_for_topics(servers, timeout)
    elif servers.cluster.prefix not in (prefixes := await prefixes_in_use(servers.cluster)) and prefixes:
        raise SellthroughError(no_topics_message(servers.cluster, prefixes))


def _send(servers: Servers, product: str, action: str, terms: dict[str, Any], timeout: float, as_json: bool) -> None:
    async def send() -> Result:
        await _check_topics(servers, action, timeout)
        async with Connection(servers.cluster) as connection:
            return await instruct(connection, product, action, terms, timeout)

    result = options.run(send())
    for warning in result.warnings or ():
        warn(warning)
    if as_json:
        print(msgspec.json.encode(result).decode())
    if result.status != "applied":
        raise SellthroughError(f"{action} was refused: {result.reason}")
    if not as_json:
        print(f"{printable(product)}: {action} applied")


def _ledger(servers: Servers, product: str) -> Ledger:
    from sellthrough.cli.commands.status import find_ledger  # with redis, which is slow to load

    return options.run(find_ledger(servers, product))


def _one_product(product: str | None, from_file: FromFile | None) -> str:
    if product is None or from_file:
        raise InvalidInput(f"give a product's id or --from FILE{', not both' if from_file else ''}")
    return product


@flags_of(options.servers)
@flags_of(file_options.from_file)
@flags_of(options.terms)
def open_sale(
    servers: Servers,
    terms: dict[str, Any],
    from_file: FromFile | None,
    product: ProductUnlessFile = None,
    learn_from: Annotated[
        str | None, typer.Option(metavar="PRODUCT", help="Start from what that sale learned. For the policy adaptive.")
    ] = None,
    timeout: Timeout = 30,
    as_json: Json = False,
) -> None:
    """Open a sale, or one for each row of a file.

    It needs --stock; one of --usual-price, --max-price and --prices; and --buyers or --ends-at.
    With --from, the terms given as flags fill the blank cells.
    """
    if from_file and product is None:
        if learn_from is not None:
            raise InvalidInput("--learn-from is for one product, and cannot go with --from")
        from sellthrough.cli.catalogue.running import run_catalogue  # with redis, which is slow to load

        return run_catalogue(servers, "open", from_file, terms, timeout, as_json, _check_topics)
    product = _one_product(product, from_file)
    if learn_from is not None:
        earlier = summary(learn_from, _ledger(servers, learn_from))
        if terms.setdefault("currency", earlier["currency"]).strip().upper() != earlier["currency"]:
            raise InvalidInput(
                f"--learn-from needs a sale in the same currency, and that one is in {earlier['currency']}"
            )
        terms = {"policy": "adaptive", "prior": earlier["prices"], **terms}
    opening_terms(terms)
    _send(servers, product, "open", terms, timeout, as_json)


@flags_of(options.servers)
@flags_of(file_options.from_file)
@flags_of(options.terms_as_typed)
def update(
    servers: Servers,
    terms_as_typed: dict[str, Any],
    from_file: FromFile | None,
    product: ProductUnlessFile = None,
    add_stock: Annotated[str | None, typer.Option(metavar="N", help="Items to add, or to remove if negative.")] = None,
    timeout: Timeout = 30,
    as_json: Json = False,
) -> None:
    """Change the terms of a sale, or of each in a file, keeping what it has learned.

    With --from, the terms given as flags fill the blank cells.
    """

    def currency() -> str:
        return "USD" if product is None else _ledger(servers, product).terms.currency

    terms = options.read_typed(terms_as_typed, currency)
    if add_stock is not None:
        terms["add_stock"] = fields.whole("add_stock", typed_number("add_stock", add_stock, lambda: 0), -COUNT, COUNT)
    if from_file and product is None:
        from sellthrough.cli.catalogue.running import run_catalogue  # with redis, which is slow to load

        return run_catalogue(servers, "update", from_file, terms, timeout, as_json, _check_topics)
    _send(servers, _one_product(product, from_file), "update", terms, timeout, as_json)


def _plain(action: str, help: str) -> options.Handler:
    def command(product: Product, servers: Servers, timeout: Timeout = 30, as_json: Json = False) -> None:
        _send(servers, product, action, {}, timeout, as_json)

    command.__doc__ = help
    return flags_of(options.servers)(command)


pause = _plain("pause", "Stop making offers for now. Open offers are honoured.")
resume = _plain("resume", "Make offers again after a pause.")
close = _plain("close", "End a sale. Open offers are honoured.")

"""Request and reply over the topics: send an event, and wait for its answer."""

import asyncio
import secrets
from collections import Counter
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any, Self, cast

import msgspec

from sellthrough.client.cluster import LOOKUPS, Cluster, home_partition
from sellthrough.client.listener import TopicMissing, listening
from sellthrough.client.lookups import Lookup, LookupAnswer, read_lookup_answer
from sellthrough.client.sender import Question, Sender
from sellthrough.client.transport import NOT_CONNECTED, NoAnswer, check_loop, encode, unanswered
from sellthrough.errors import SellthroughError
from sellthrough.kafka.errors import KafkaUnavailable, RequestFailed
from sellthrough.kafka.producer import Producer
from sellthrough.sale.events import Arrival, Command, Event, Offer, Result
from sellthrough.sale.remembered.order_status import Order
from sellthrough.sale.summary import Summary
from sellthrough.sale.times import wall_ms

LOOK_UP_AGAIN_AFTER_S = 1  # a lookup is lost if its partition has no owner just then
_Key = tuple[str, str | None, str, str | None]  # product, arrival or command id, action, attempt id
_READERS: dict[str, Any] = {
    "offers": msgspec.json.Decoder(Offer).decode,
    "results": msgspec.json.Decoder(Result).decode,
}


def answer_key(message: Event | Offer | Result) -> _Key:
    """The same for an event and its answer. A `command_id` gets its first answer, whatever action it comes with."""
    if isinstance(message, Arrival | Offer):
        return message.product_id, message.arrival_id, "arrive", None
    if isinstance(message, Command) or message.arrival_id is None:
        command_id = getattr(message, "command_id", None)
        return message.product_id, command_id, "command" if command_id else message.action, None
    return message.product_id, message.arrival_id, message.action, message.attempt_id


def _no_answer(timeout: float, is_sent: bool) -> NoAnswer:
    why = "it is on the topic and takes effect when a worker reads it" if is_sent else "Kafka did not confirm it"
    return NoAnswer(f"no answer within {timeout:g} s; {why}")


class _Calls:
    """The calls that wait for answers on one started connection."""

    def __init__(self) -> None:
        self.events: dict[_Key, list[Question]] = {}
        self.lookups: dict[bytes, asyncio.Future[LookupAnswer]] = {}
        self._products: Counter[bytes] = Counter()  # other products' answers are not even decoded

    def add(self, key: _Key, question: Question) -> None:
        self.events.setdefault(key, []).append(question)
        self._products[question.key] += 1

    def remove(self, key: _Key, question: Question) -> None:
        if not question.answer.cancel() and not question.answer.cancelled():
            question.answer.exception()  # so that asyncio does not report it as overlooked
        if len(self.events[key]) == 1:
            del self.events[key]
        else:
            self.events[key] = [other for other in self.events[key] if other is not question]
        self._products[question.key] -= 1
        if not self._products[question.key]:
            del self._products[question.key]

    def on_answers(self, topic: str, records: list[Any]) -> None:
        read = _READERS[topic]
        for record in records:
            if record.key in self._products:
                try:
                    message = read(record.value)
                except (msgspec.DecodeError, UnicodeDecodeError, TypeError):  # not a worker's record
                    continue
                for question in self.events.get(answer_key(message), ()):
                    if not question.answer.done():
                        question.answer.set_result(message)

    def on_lookup_answers(self, _: str, records: list[Any]) -> None:
        for record in records:
            if (answer := self.lookups.get(record.key)) and not answer.done():
                with suppress(msgspec.DecodeError, UnicodeDecodeError, TypeError):
                    answer.set_result(read_lookup_answer(record.value))

    def fail_all(self, kind: type[SellthroughError], reason: str) -> None:
        answers = [question.answer for questions in self.events.values() for question in questions]
        for answer in (*answers, *self.lookups.values()):
            if not answer.done():
                answer.set_exception(kind(reason))


class Connection:
    """A Kafka producer and consumer that together send an event to the workers and wait for its answer.

    It reads the answer topics from their ends, in no consumer group, so any number can run at once.
    From its start until it is closed, it belongs to one event loop.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._loop: asyncio.AbstractEventLoop | None = None
        self._is_open = False

    async def __aenter__(self) -> Self:
        if self._loop and self._loop.is_closed():  # nothing can close what that loop left, so it is dropped
            self._loop, self._is_open = None, False
        check_loop(self._loop)
        if self._is_open:
            return self
        if self._loop:
            raise SellthroughError("the client is still starting or closing; wait for that before calling start()")
        self._loop = asyncio.get_running_loop()
        try:
            await self._connect()
        except BaseException:
            self._loop = None
            raise
        self._is_open = True
        return self

    async def _connect(self) -> None:
        cluster, self._calls = self._cluster, _Calls()
        self._starting_lookups: asyncio.Task[None] | None = None
        async with AsyncExitStack() as stack:
            answers = listening(cluster, tuple(_READERS), self._calls.on_answers, self._on_failure)
            self._partitions = await stack.enter_async_context(answers)
            self._producer = await stack.enter_async_context(Producer(cluster, batch_bytes=256 * 1024))
            self._sender = Sender(self._producer)
            stack.push_async_callback(self._sender.stop)
            self._stack = stack.pop_all()

    def _on_failure(self, error: RequestFailed) -> None:
        self._calls.fail_all(SellthroughError if error.refusal else NoAnswer, f"cannot read the answers: {error}")

    async def __aexit__(self, *_: object) -> None:
        check_loop(self._loop)
        if not self._is_open:
            return
        self._is_open = False
        self._calls.fail_all(SellthroughError, "the connection was closed")
        try:
            async with self._stack:
                if self._starting_lookups:
                    self._starting_lookups.cancel()
                    await asyncio.gather(self._starting_lookups, return_exceptions=True)
        finally:
            self._loop = None

    def _own_loop(self) -> asyncio.AbstractEventLoop:
        check_loop(self._loop)
        if self._loop is None or not self._is_open:
            raise SellthroughError(NOT_CONNECTED)
        return self._loop

    async def reaches_kafka(self, timeout: float) -> bool:
        """Whether any broker answers."""
        with suppress(TimeoutError):
            return await asyncio.wait_for(self._producer.refresh_metadata(), timeout)
        return False

    def _send(self, event: Event) -> tuple[_Key, Question]:
        name, value = encode(event)
        key, question = (
            answer_key(event),
            Question(event.product_id.encode(), value, wall_ms(), self._own_loop().create_future()),
        )
        self._calls.add(key, question)
        self._sender.send(self._cluster.topic(name), home_partition(event.product_id, self._partitions), question)
        return key, question

    async def ask(self, event: Event, timeout: float) -> Offer | Result:
        key, question = self._send(event)
        calls = self._calls  # a start in a new loop replaces it

        def give_up() -> None:
            if not question.answer.done():
                question.answer.set_exception(_no_answer(timeout, question.is_sent))

        timer = question.answer.get_loop().call_later(timeout, give_up)  # far cheaper than asyncio.timeout
        try:
            return cast(Offer | Result, await question.answer)
        finally:
            timer.cancel()
            calls.remove(key, question)

    async def ask_prices(self, arrivals: Sequence[Arrival], timeout: float) -> list[Offer]:
        asked, calls = list(map(self._send, arrivals)), self._calls
        try:
            answered, _ = await asyncio.wait([question.answer for _, question in asked], timeout=timeout)
            if not answered:
                raise _no_answer(timeout, all(question.is_sent for _, question in asked))
            return [
                question.answer.result() if question.answer.done() else unanswered(arrival)
                for arrival, (_, question) in zip(arrivals, asked, strict=True)
            ]
        finally:
            for key, question in asked:
                calls.remove(key, question)

    async def order(self, product_id: str, arrival_id: str, timeout: float) -> Order | None:
        return (await self._look_up(Lookup(product_id, arrival_id), timeout)).order

    async def sale(self, product_id: str, timeout: float) -> Summary | None:
        return cast(Summary | None, (await self._look_up(Lookup(product_id), timeout)).sale)

    async def latest_orders(self, product_id: str, timeout: float) -> list[Order] | None:
        """None from a worker of an earlier release."""
        return (await self._look_up(Lookup(product_id, latest_orders=True), timeout)).latest_orders

    async def _look_up(self, lookup: Lookup, timeout: float) -> LookupAnswer:
        key, answer, lookups = secrets.token_hex(16).encode(), self._own_loop().create_future(), self._calls.lookups
        lookups[key] = answer
        try:
            async with asyncio.timeout(timeout):
                await self._listen_for_lookup_answers()
                while not answer.done():
                    question = Question(key, msgspec.json.encode(lookup), wall_ms(), answer)
                    self._sender.send(self._cluster.topic("lookups"), 0, question)
                    await asyncio.wait([answer], timeout=LOOK_UP_AGAIN_AFTER_S)
        except TimeoutError:
            raise NoAnswer(f"no answer within {timeout:g} s; check that a worker of this release is running") from None
        finally:
            del lookups[key]
            answer.cancel()
        return cast(LookupAnswer, answer.result())

    async def _listen_for_lookup_answers(self) -> None:
        """From the first lookup on, so that a shop that makes none needs neither the consumer nor the topics."""
        task = self._starting_lookups
        if task is None or (task.done() and (task.cancelled() or task.exception())):
            task = self._starting_lookups = asyncio.create_task(self._start_lookup_listener())
        try:
            await asyncio.shield(task)
        except KafkaUnavailable as error:
            raise NoAnswer(str(error)) from None

    async def _start_lookup_listener(self) -> None:
        for _ in range(6):  # a worker that has only just started is still creating the topics
            with suppress(TopicMissing):
                answers = listening(self._cluster, ["lookup-answers"], self._calls.on_lookup_answers, lambda _: None)
                await self._stack.enter_async_context(answers)
                return
            await asyncio.sleep(0.5)
        raise TopicMissing(
            f"lookups need the topics {' and '.join(map(self._cluster.topic, LOOKUPS))}; "
            "upgrade the workers, which create them if they may, and check this user's ACLs"
        )

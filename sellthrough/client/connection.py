"""Request and reply over the topics: send an event, and wait for its answer."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack, suppress
from typing import Self

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from sellthrough.client.brokers import stop_consumer
from sellthrough.client.cluster import Cluster, home_partition
from sellthrough.errors import SellthroughError
from sellthrough.sale.events import Arrival, Command, Event, Offer, Purchase, Result
from sellthrough.sale.times import wall_ms

_Key = tuple[str, str | None, str, str | None]  # product, arrival or command id, action, attempt id
_read_offer = msgspec.json.Decoder(Offer).decode
_read_result = msgspec.json.Decoder(Result).decode


class NoAnswer(SellthroughError, TimeoutError):
    """No answer came in time. The event may still take effect; sending it again with the same ids is safe.

    From a `Client`, `action` is the name of the method that was called, and the rest are its arguments.
    """

    action: str | None = None
    product_id: str | None = None
    arrival_id: str | None = None
    buyer_id: str | None = None
    attempt_id: str | None = None
    quantity: int | None = None
    restock: bool = True
    learn: bool = True


def answer_key(message: Event | Offer | Result) -> _Key:
    if isinstance(message, Arrival | Offer):
        return message.product_id, message.arrival_id, "arrive", None
    if isinstance(message, Command) or message.arrival_id is None:
        return message.product_id, getattr(message, "command_id", None), message.action, None
    return message.product_id, message.arrival_id, message.action, message.attempt_id


def encode(event: Event) -> tuple[str, bytes]:
    """The input topic an event belongs on, and its value there."""
    document = msgspec.to_builtins(event)
    del document["kind"]
    document.update(document.pop("terms", {}) | dict.fromkeys(document.pop("unknown_fields", ()), True))
    topic = "arrivals" if isinstance(event, Arrival) else "purchases" if isinstance(event, Purchase) else "commands"
    return topic, msgspec.json.encode(document)


class Connection:
    """A Kafka producer and consumer that together send an event to the workers and wait for its answer.

    It reads the answer topics from their ends, in no consumer group, so any number can run at once.
    From its start until it is closed, it belongs to one event loop.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._waiting: dict[_Key, list[asyncio.Future[Offer | Result]]] = {}
        self._products: Counter[bytes] = Counter()  # with calls in flight; other answers are not even decoded
        self._stack = AsyncExitStack()
        self._listener: asyncio.Task[None] | None = None
        self._loop: asyncio.AbstractEventLoop | None = None

    async def __aenter__(self) -> Self:
        if self._loop and self._loop.is_closed():  # nothing can close what that loop left, so it is dropped
            self._loop = self._listener = None
            self._waiting, self._products, self._stack = {}, Counter(), AsyncExitStack()
        self._check_loop()
        if self._listener:
            return self
        if self._loop:
            raise SellthroughError("the client is still starting or closing; wait for that before calling start()")
        self._loop = asyncio.get_running_loop()
        try:
            await self._connect()
        except BaseException:
            self._loop = None
            raise
        return self

    def _check_loop(self) -> None:
        """In another loop, nothing would ever wake a call that waits."""
        loop = self._loop
        if loop is None or loop is asyncio.get_running_loop():
            return
        if loop.is_closed():
            raise SellthroughError(
                "the client was started in another event loop, which has closed; "
                "start it again in this one, and close it before its loop ends"
            )
        raise SellthroughError(
            "the client was started in another event loop; use and close it there, or make one for each loop and thread"
        )

    async def _connect(self) -> None:
        cluster = self._cluster
        async with AsyncExitStack() as stack:
            self._consumer = AIOKafkaConsumer(**cluster.options(), auto_offset_reset="earliest")
            await cluster.connect(self._consumer)
            stack.push_async_callback(stop_consumer, self._consumer)
            answers = [cluster.topic("offers"), cluster.topic("results")]
            if missing := set(answers) - await self._consumer.topics():
                raise SellthroughError(f"topic {min(missing)} does not exist; start a worker, or check the prefix")
            self._producer = AIOKafkaProducer(**cluster.options(), acks="all", max_batch_size=256 * 1024)
            await cluster.connect(self._producer)
            stack.push_async_callback(self._producer.stop)
            # While partitions are being added, the counts differ. No product's home is beyond the least of them.
            self._partitions = min([len(await self._producer.partitions_for(topic)) for topic in answers])
            assigned = [TopicPartition(topic, number) for topic in answers for number in range(self._partitions)]
            ends = await self._consumer.end_offsets(assigned)
            self._consumer.assign(assigned)
            for tp, end in ends.items():
                self._consumer.seek(tp, end)
            self._listener = asyncio.create_task(self._listen())
            self._stack = stack.pop_all()

    async def __aexit__(self, *_: object) -> None:
        self._check_loop()
        listener, self._listener = self._listener, None
        if listener is None:
            return
        listener.cancel()
        self._fail_all("the connection was closed")
        try:
            async with self._stack:
                await asyncio.wait([listener])
        finally:
            self._loop = None

    async def ask(self, event: Event, timeout: float) -> Offer | Result:
        self._check_loop()
        if self._listener is None or self._listener.done():
            raise SellthroughError("not connected: use `async with`, or call start() first")
        key, product = answer_key(event), event.product_id.encode()
        answer: asyncio.Future[Offer | Result] = asyncio.get_running_loop().create_future()
        waiting, products = self._waiting, self._products  # a start in a new loop replaces these
        waiting.setdefault(key, []).append(answer)
        products[product] += 1
        sent = False
        try:
            async with asyncio.timeout(timeout):
                await self._send(event, product)
                sent = True
                return await answer
        except TimeoutError:
            why = "it is on the topic and takes effect when a worker reads it" if sent else "Kafka did not confirm it"
            raise NoAnswer(f"no answer within {timeout:g} s; {why}") from None
        finally:
            waiting[key].remove(answer)
            if not waiting[key]:
                del waiting[key]
            products[product] -= 1
            if not products[product]:
                del products[product]

    async def _send(self, event: Event, key: bytes) -> None:
        """Retries keep the first timestamp, which is what makes a purchase timely."""
        name, value = encode(event)
        topic, at_ms = self._cluster.topic(name), wall_ms()
        while True:
            try:
                partitions = min(self._partitions, len(await self._producer.partitions_for(topic)))
                partition = home_partition(event.product_id, partitions)
                await self._producer.send_and_wait(topic, value, key, partition, at_ms)
                return
            except KafkaError as error:
                if not (error.retriable or type(error).__name__ == "KafkaTimeoutError"):
                    raise SellthroughError(f"Kafka refused a record for {topic}: {error}") from error
                await asyncio.sleep(0.2)

    async def _listen(self) -> None:
        offers = self._cluster.topic("offers")
        while True:
            try:
                fetched = await self._consumer.getmany(timeout_ms=1_000)
            except KafkaError as error:
                self._fail_all(f"cannot read the answers: {error}")
                await asyncio.sleep(0.2)
                continue
            for tp, records in fetched.items():
                read = _read_offer if tp.topic == offers else _read_result
                for record in records:
                    if record.key in self._products:
                        with suppress(msgspec.DecodeError, TypeError):  # not a worker's record
                            self._deliver(read(record.value))

    def _deliver(self, message: Offer | Result) -> None:
        for answer in self._waiting.get(answer_key(message), ()):
            if not answer.done():
                answer.set_result(message)

    def _fail_all(self, reason: str) -> None:
        for answers in self._waiting.values():
            for answer in answers:
                if not answer.done():
                    answer.set_exception(SellthroughError(reason))

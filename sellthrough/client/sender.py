"""Sending callers' records to Kafka, all that wait for one partition in one batch."""

import asyncio
from dataclasses import dataclass
from typing import Any

from sellthrough.kafka.errors import KafkaRefused, RequestFailed
from sellthrough.kafka.producer import Batch, Producer

RETRY_AFTER_S = 0.2


@dataclass(slots=True)
class Question:
    """A record on its way, and the answer that its caller waits for. Once that is done, it is not sent any more."""

    key: bytes
    value: bytes
    at_ms: int  # retries keep it, since it is what makes a purchase timely
    answer: asyncio.Future[Any]
    is_sent: bool = False


class Sender:
    def __init__(self, producer: Producer) -> None:
        self._producer = producer
        self._queues: dict[tuple[str, int], list[Question]] = {}  # each has a task for as long as it is here
        self._tasks: set[asyncio.Task[None]] = set()

    def send(self, topic: str, partition: int, question: Question) -> None:
        if (queue := self._queues.get((topic, partition))) is not None:
            queue.append(question)
            return
        self._queues[topic, partition] = [question]
        self._tasks.add(task := asyncio.create_task(self._empty_queue(topic, partition)))
        task.add_done_callback(self._tasks.discard)

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _empty_queue(self, topic: str, partition: int) -> None:
        queue = self._queues[topic, partition]
        try:
            while queue:
                batch, questions = self._take_batch(queue)
                try:
                    await self._send_batch(batch, questions, topic, partition)
                except RequestFailed as error:
                    if error.may_pass:
                        queue[:0] = questions
                        await asyncio.sleep(RETRY_AFTER_S)
                        continue
                    for question in questions:
                        if not question.answer.done():
                            question.answer.set_exception(KafkaRefused(f"Kafka refused a record for {topic}: {error}"))
        finally:
            del self._queues[topic, partition]

    def _take_batch(self, queue: list[Question]) -> tuple[Batch, list[Question]]:
        batch, count = self._producer.new_batch(), 0
        queue[:] = [question for question in queue if not question.answer.done()]
        for question in queue:
            if batch.append(timestamp=question.at_ms, key=question.key, value=question.value) is None:
                break
            count += 1
        taken = queue[:count]
        del queue[:count]
        return batch, taken

    async def _send_batch(self, batch: Batch, questions: list[Question], topic: str, partition: int) -> None:
        if not questions:
            return
        # A topic that is yet to get its added partitions takes the record on another, and workers forward it.
        await self._producer.append(batch, topic, partition % await self._producer.partition_count(topic))
        for question in questions:
            question.is_sent = True

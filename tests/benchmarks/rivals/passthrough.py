"""The floor: aiokafka copies each input to its answer topic, a batch at a time, and looks at nothing."""

import asyncio
import os

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

KAFKA, PREFIX = os.environ["SELLTHROUGH_KAFKA"], os.environ["SELLTHROUGH_PREFIX"]
ROUTES = {
    f"{PREFIX}.{a}": f"{PREFIX}.{b}"
    for a, b in [("arrivals", "offers"), ("purchases", "results"), ("commands", "results")]
}


async def main():
    consumer = AIOKafkaConsumer(*ROUTES, bootstrap_servers=KAFKA, group_id=PREFIX, auto_offset_reset="earliest")
    async with AIOKafkaProducer(bootstrap_servers=KAFKA, acks="all", max_batch_size=950_000) as producer, consumer:
        print("pricing partitions", flush=True)
        while True:
            sends = []
            for tp, records in (await consumer.getmany(timeout_ms=1_000)).items():
                batch = producer.create_batch()
                for record in records:
                    if batch.append(timestamp=record.timestamp, key=record.key, value=record.value) is None:
                        sends.append(await producer.send_batch(batch, ROUTES[tp.topic], partition=tp.partition))
                        batch = producer.create_batch()
                        batch.append(timestamp=record.timestamp, key=record.key, value=record.value)
                sends.append(await producer.send_batch(batch, ROUTES[tp.topic], partition=tp.partition))
            await asyncio.gather(*sends)


uvloop.run(main())

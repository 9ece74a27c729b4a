"""A Faust agent as the tutorials write it: one event at a time, with a Redis round trip for each."""

import os

import faust
from redis.asyncio import Redis

from tests.benchmarks.rivals.pricing import decide

PREFIX = os.environ["SELLTHROUGH_PREFIX"]
app = faust.App(
    PREFIX, broker=f"kafka://{os.environ['SELLTHROUGH_KAFKA']}", web_enabled=False, topic_disable_leader=True
)
redis = Redis.from_url(os.environ["SELLTHROUGH_REDIS"])
topics = {name: app.topic(f"{PREFIX}.{name}", value_serializer="raw") for name in ("offers", "results")}


@app.agent(app.topic(f"{PREFIX}.forwarded"))
async def price(events):
    async for event in events:
        name, answer, rows = decide(event)
        await redis.hset(f"sellthrough:{PREFIX}:rival:{event['product_id']}", mapping=rows)
        await topics[name].send(key=event["product_id"].encode(), value=answer)


if __name__ == "__main__":
    app.main()

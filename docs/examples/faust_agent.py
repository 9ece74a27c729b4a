"""Your own Faust app, reading Sellthrough's offers and results. Run it with `python faust_agent.py worker`."""

import os
from collections import defaultdict
from decimal import Decimal

import faust

prefix = os.environ.get("SELLTHROUGH_PREFIX", "pricing")
brokers = os.environ.get("SELLTHROUGH_KAFKA", "127.0.0.1:9092").split(",")
app = faust.App(f"{prefix}-reports", broker=[f"kafka://{broker}" for broker in brokers], web_bind="127.0.0.1")

offers = app.topic(f"{prefix}.offers", key_type=str, value_serializer="json")
results = app.topic(f"{prefix}.results", key_type=str, value_serializer="json")

# Answers can come more than once, so each is kept under its ids and a repeat changes nothing.
charges = defaultdict(dict)


@app.agent(offers)
async def show_offers(stream):
    async for offer in stream:
        if offer["status"] == "offered":
            print(f"{offer['product_id']}: offered {offer['price']} {offer['currency']}")


@app.agent(results)
async def sum_charges(stream):
    async for result in stream:
        if result["status"] == "confirmed":
            product = result["product_id"]
            # Results of release 0.1 have no attempt_id and no total, and are for one item.
            attempt = result["sale"], result["arrival_id"], result.get("attempt_id")
            charges[product][attempt] = result.get("total", result["price"])
            print(f"{product}: charged {sum(map(Decimal, charges[product].values()))} in all")


if __name__ == "__main__":
    app.main()

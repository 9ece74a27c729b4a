import asyncio
from types import SimpleNamespace

import pytest

from sellthrough.sale.events.decoding import DECODERS
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.schemas import Schemas
from tests.registry.shop import Shop
from tests.registry.stand_in import StandInRegistry


@pytest.fixture
def registry():
    with StandInRegistry() as running:
        yield running


@pytest.fixture
def shop(registry):
    return Shop(registry.url)


@pytest.fixture
def read(registry):
    """Decodes a record as a worker does."""
    schemas = Schemas(RegistryAddress(registry.url))

    def decode(topic, value):
        return DECODERS[topic].one(value, asyncio.run(schemas.readers_for([SimpleNamespace(value=value, timestamp=0)])))

    return decode

from sellthrough.streams.publisher import Publisher
from tests.support.selling import add_partitions


async def test_a_partition_can_be_sent_to_as_soon_as_it_is_added(rig):
    async with Publisher(rig.cluster) as publisher:
        for count in (2, 3, 4):
            if count > rig.partitions:
                add_partitions(rig, ["journal"], count)
            assert await publisher.send_one("journal", count - 1, b"value", ("header", b"")) == 0

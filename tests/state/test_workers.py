import asyncio

import pytest

from sellthrough.agent.settings import Servers
from sellthrough.sale.times import wall_ms
from sellthrough.state.workers import WorkerReport, share_progress, workers_once_settled


@pytest.mark.parametrize("trouble_in_next_report", [None, "recovering partitions [0]"])
def test_a_workers_trouble_counts_only_if_it_lasts(rig, trouble_in_next_report):
    async def report(database, trouble, after_s=0):
        await asyncio.sleep(after_s)
        await share_progress(database, WorkerReport("worker", [0], trouble, wall_ms()), {})

    async def look_between_two_reports():
        async with Servers(rig.cluster, rig.servers.redis_url).database() as database:
            await report(database, "recovering partitions [0]")
            next_report = report(database, trouble_in_next_report, after_s=0.3)
            return (await asyncio.gather(workers_once_settled(database), next_report))[0]

    assert [worker.trouble for worker in asyncio.run(look_between_two_reports())] == [trouble_in_next_report]

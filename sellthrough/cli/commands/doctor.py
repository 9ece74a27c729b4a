"""doctor: check the servers, the topics and the workers, and say how to mend what is wrong."""

import json
from dataclasses import asdict, dataclass, field
from typing import get_args

import typer

from sellthrough.agent.settings import Servers, SessionTimeout, SnapshotBytes, WorkerSettings
from sellthrough.cli import options
from sellthrough.cli.options import Json, failures, flags_of
from sellthrough.errors import InvalidInput, printable
from sellthrough.kafka.admin import Admin
from sellthrough.monitoring.checks import Finding, Subject
from sellthrough.monitoring.checks.clocks import check_watermarks
from sellthrough.monitoring.checks.kafka import check_kafka
from sellthrough.monitoring.checks.redis import check_database
from sellthrough.monitoring.checks.registry import check_registry
from sellthrough.monitoring.checks.topics import check_partition_counts, check_topics, check_topics_are_complete
from sellthrough.monitoring.checks.workers import check_workers
from sellthrough.state.workers import WorkerReport, workers_once_settled
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.topic_settings import describe_topics


@dataclass
class Examination:
    """One server that does not answer leaves the other to be checked."""

    servers: Servers
    snapshot_bytes: int
    session_timeout_s: float
    registry: RegistryAddress | None = None
    findings: list[Finding] = field(default_factory=list)
    not_checked: set[Subject] = field(default_factory=set)
    _homes: int = 0
    _reports: list[WorkerReport] = field(default_factory=list)
    _member_hosts: list[str] = field(default_factory=list)

    async def run(self) -> None:
        try:
            await self._examine_redis()
        except failures() as error:
            self._could_not_ask("redis", error, "clocks", "workers")
        try:
            await self._examine_kafka()
        except failures() as error:
            self._could_not_ask("brokers", error, "topics", "access", "clocks")
        if self.registry:
            self.findings += await check_registry(self.registry)
        if "workers" not in self.not_checked:
            self.findings += check_workers(self.servers.cluster.prefix, self._reports, self._member_hosts)

    def _could_not_ask(self, subject: Subject, error: Exception, *also_missed: Subject) -> None:
        if isinstance(error, InvalidInput):
            raise error
        problem, _, remedy = (str(error) or type(error).__name__).partition("; ")
        self.findings.append(Finding("error", subject, problem, remedy or "check that the server is well"))
        self.not_checked.update(also_missed)

    async def _examine_redis(self) -> None:
        async with self.servers.database() as database:
            self.findings += await check_database(database) + await check_watermarks(database)
            self._homes, self._reports = await database.partitions(), await workers_once_settled(database)

    async def _examine_kafka(self) -> None:
        cluster = self.servers.cluster
        settings = await describe_topics(cluster)
        self.findings += check_topics_are_complete(cluster, settings)
        self.findings += check_topics(cluster, settings, self.snapshot_bytes)
        if "journal" in settings.topics:
            count = max(len(topic.partitions) for topic in settings.topics.values())
            self.findings += check_partition_counts(count, self._homes or count, self.servers.partitions)
        self.findings += await check_kafka(cluster, settings, self.session_timeout_s)
        async with Admin(cluster) as admin:
            self._member_hosts = (await admin.describe_group()).member_hosts


@flags_of(options.registry)
@flags_of(options.servers)
def doctor(
    servers: Servers,
    registry: RegistryAddress | None,
    snapshot_bytes: SnapshotBytes = WorkerSettings.snapshot_bytes,
    session_timeout: SessionTimeout = WorkerSettings.session_timeout_s,
    as_json: Json = False,
) -> None:
    """Check brokers, topics, ACLs, Redis, clocks and workers. Give it a worker's settings. Exits 1 on an error."""
    examination = Examination(servers, snapshot_bytes, session_timeout, registry)
    options.run(examination.run())
    findings = examination.findings
    passed = all(finding.severity != "error" for finding in findings)
    if as_json:
        report = {
            "passed": passed,
            "findings": list(map(asdict, findings)),
            "not_checked": sorted(examination.not_checked),
        }
        print(json.dumps(report, indent=2))
    else:
        for subject in get_args(Subject):
            own = [finding for finding in findings if finding.subject == subject]
            if not own and (registry or subject != "registry"):
                print(f"{subject}: {'not checked' if subject in examination.not_checked else 'ok'}")
            for finding in own:
                print(f"{subject}: {finding.severity}: {printable(finding.problem)}\n    {printable(finding.remedy)}")
        print("passed" if passed else "failed")
    raise typer.Exit(not passed)

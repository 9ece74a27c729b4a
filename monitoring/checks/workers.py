"""Checks of the running workers, from what they report to Redis and who is in their group."""

from collections.abc import Iterator, Sequence

from sellthrough.monitoring.checks import Finding
from sellthrough.state.workers import WorkerReport


def check_workers(prefix: str, reports: Sequence[WorkerReport], member_hosts: Sequence[str] = ()) -> Iterator[Finding]:
    if not reports and not member_hosts:
        problem = f"no worker is running under the prefix {prefix}"
        yield Finding("warning", "workers", problem, "nothing is priced until `sellthrough worker` runs")
    if len(member_hosts) > len(reports):
        problem = (
            f"of the workers in the group (on {', '.join(sorted(set(member_hosts)))}), "
            f"{len(reports)} of {len(member_hosts)} report to this Redis"
        )
        remedy = "give all the same --redis, unless the others have only just died or are of an earlier release"
        yield Finding("warning", "workers", problem, remedy)
    for report in reports:
        if report.trouble:
            problem, _, remedy = report.trouble.partition("; ")
            yield Finding("error", "workers", f"worker {report.name} is not ready: {problem}", remedy or "see its log")

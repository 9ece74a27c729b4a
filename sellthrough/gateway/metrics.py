"""The gateway's metrics. No label holds anything that a caller chose."""

from collections.abc import Callable, Collection
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from sellthrough.gateway.admission import Admission
from sellthrough.gateway.problems import STATUSES

PREFIX = "sellthrough_gateway"
BOUNDS_S = (0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics:
    def __init__(self, routes: Collection[str], admission: Admission, is_ready: Callable[[], bool]) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        requests = Counter(f"{PREFIX}_requests", "Requests answered.", ("route", "code"), registry=registry)
        durations = Histogram(
            f"{PREFIX}_request_duration_seconds", "Until the answer.", ("route",), registry=registry, buckets=BOUNDS_S
        )
        # Counters start at zero, so that `rate` sees their first step.
        self._requests = {key: requests.labels(*key) for key in product(routes, {200, *STATUSES.values()})}
        self._durations = {route: durations.labels(route) for route in routes}
        self.unanswered = Counter(
            f"{PREFIX}_unanswered",
            "Events and lookups that no worker answered in time, or before their caller left.",
            registry=registry,
        )
        gauges: dict[str, tuple[str, Callable[[], float]]] = {
            "requests_in_flight": ("Requests that are being served.", lambda: admission.in_flight),
            "max_requests": ("The limit of requests in flight.", lambda: admission.max_requests),
            "ready": ("1 while /readyz is 200.", is_ready),
        }
        for name, (meaning, read) in gauges.items():
            Gauge(f"{PREFIX}_{name}", meaning, registry=registry).set_function(read)

    def count(self, route: str, status: int, seconds: float) -> None:
        self._requests[route, status].inc()
        self._durations[route].observe(seconds)

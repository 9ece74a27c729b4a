"""Reading a worker's routes from outside."""

import urllib.request
from decimal import Decimal

from prometheus_client.parser import text_string_to_metric_families

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # workers are not behind the user's proxy


def get(address: str, path: str) -> str:
    with _DIRECT.open(f"http://{address}{path}", timeout=10) as response:
        return str(response.read().decode())


def is_ready(address: str) -> bool:
    try:
        get(address, "/readyz")
    except OSError:
        return False
    return True


def stock_and_revenue(address: str) -> dict[str, tuple[int, Decimal]]:
    """By product, as /metrics has them."""
    by_product: dict[str, dict[str, float]] = {}
    for family in text_string_to_metric_families(get(address, "/metrics")):
        for sample in family.samples:
            if sample.name in ("sellthrough_stock_remaining", "sellthrough_revenue"):
                by_product.setdefault(sample.labels.get("product", ""), {})[sample.name] = sample.value
    return {
        product: (int(values["sellthrough_stock_remaining"]), Decimal(repr(values["sellthrough_revenue"])))
        for product, values in by_product.items()
    }

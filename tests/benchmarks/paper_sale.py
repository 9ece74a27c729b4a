"""`capped-ucb-paper` for sales of many millions. The ladder and α are the product's; the loop is paper_sale.c."""

import ctypes
import math
import subprocess
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sellthrough.policies.capped_ucb import PaperCappedUCB
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.rules.policy_runner import PolicyRunner
from sellthrough.sale.terms import Terms
from tests.support.stored import ledger_of

RUNG = np.dtype([(field, float) for field in ("index", "price", "sale_rate", "offers", "sales")])
BATCH = 16_384


@cache
def _compiled_serve():
    with TemporaryDirectory() as folder:
        library, source = Path(folder) / "paper_sale.so", Path(__file__).with_suffix(".c")
        # Fused multiply-adds would round differently from Python.
        flags = ["-O2", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, "-o", library, source, "-lm"], check=True)
        serve = ctypes.CDLL(str(library)).serve
    address, whole, real = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
    serve.argtypes, serve.restype = [address, whole, real, real, real, whole, address, whole, address], whole
    return serve


def paper_policy(terms: Terms) -> PaperCappedUCB:
    return PolicyRunner("p", ledger_of(terms), POLICIES).policy


class PaperSale:
    """One sale. `sale_rates` has the share of buyers who would pay each rung of the policy's ladder."""

    def __init__(self, policy: PaperCappedUCB, sale_rates: np.ndarray) -> None:
        terms = policy.forecast.sale.terms
        self._stock, self._buyers, self._alpha = terms.stock, terms.buyers, policy.alpha
        untried_items = min(self._stock, self._buyers * (1 + self._alpha + math.sqrt(self._alpha)))
        self._heap = np.zeros(len(policy.ladder), RUNG)  # falling prices are in heap order while all are untried
        self._heap["price"], self._heap["sale_rate"] = policy.ladder[::-1], sale_rates[::-1]
        self._heap["index"] = self._heap["price"] * untried_items

    def offered_prices(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Runs the sale, and yields its prices in batches.

        Each buyer is one draw of `rng.random()`: their rank, or the share of all buyers who would pay more.
        """
        serve, heap, terms = _compiled_serve(), self._heap, (self._stock, self._buyers, self._alpha)
        for first in range(0, self._buyers, BATCH):
            if not (stock_left := self._stock - int(heap["sales"].sum())):
                return
            count = min(BATCH, self._buyers - first)
            ranks, prices = rng.random(count), np.empty(count)
            served = serve(
                heap.ctypes.data, len(heap), *terms, stock_left, ranks.ctypes.data, count, prices.ctypes.data
            )
            yield prices[:served]

    def run(self, rng: np.random.Generator) -> float:
        """Runs the sale, and returns its revenue in minor units."""
        for _ in self.offered_prices(rng):
            pass
        return float(self._heap["price"] @ self._heap["sales"])

"""The checks that every policy should pass. Each sells to a seeded crowd in a few sales, with no servers."""

import random
import sys
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from types import FrameType
from typing import Any, Literal

import msgspec

from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.sale.events import Arrival, Command, Purchase, PurchaseAction
from sellthrough.sale.policy import BUILT_IN, Policies
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.stored import load_ledger

Given = dict[str, Any]
_TERMS: Given = {"stock": 40, "buyers": 120, "min_price": 1, "max_price": 100, "usual_price": 50}
_ODD_TERMS: list[Given] = [
    {"min_price": 0.01, "max_price": 0.01, "usual_price": 0.01},
    {"max_price": 7, "usual_price": 4, "currency": "JPY"},
    {"min_price": 99.5, "usual_price": 100},
    {"prices": [3, 3.01, 40], "usual_price": 3},
    {"max_price": 10**13, "stock": 10**12, "buyers": 1},
    {"stock": 1, "buyers": 10**12},
]
_NEW_BOUNDS: Given = {"min_price": 11, "max_price": 13, "usual_price": 12}
_CLOCKS = {"time", "time_ns", "monotonic", "perf_counter", "localtime", "gmtime", "datetime.now", "date.today"}
_CHECKOUTS: list[list[PurchaseAction]] = [["buy"], ["reserve", "buy"], ["reserve", "decline"], ["buy", "cancel"]]
_ADVICE = {  # by the way in which a sale is run again
    "a second run": "draw chance from sale.seed alone, and share nothing between sales",
    "restarts": "keep whatever must last in self.state",
    "copies": "keep whatever must last in self.state",
    "previews": "change nothing but self.state",
}


@dataclass(frozen=True)
class Verdict:
    check: str
    status: Literal["ok", "failed", "note", "skipped"]  # a note is about sales that a seller can avoid
    cause: str | None = None
    terms: Given | None = None  # of the sale that shows it
    update: Given | None = None  # what was changed halfway through that sale


@dataclass
class _Trial:
    """A sale to 100 visitors, with an update after the first 50."""

    policies: Policies
    terms: Given
    update: Given = field(default_factory=dict)

    def prices(self, rerun_with: str | None = None) -> Iterator[str]:
        """Raises `InvalidInput` if its terms are refused, and `SellthroughError` if the policy fails."""
        catalog, rng = Catalog(0, self.policies), random.Random(1)
        commands = {0: Command("p", "open", terms=self.terms)}
        commands |= {50: Command("p", "update", terms=self.update)} if self.update else {}
        for visitor in range(100):
            catalog.advance(now_ms := 1_000 * visitor)
            if visitor in commands and (reason := catalog.command(commands[visitor], now_ms).reason):
                raise InvalidInput(reason)
            if rerun_with == "previews":
                catalog.arrive(Arrival("p", f"preview {visitor}", learn=False), now_ms, now_ms)
            elif rerun_with == "restarts" and visitor % 3 == 0:
                catalog.restore_sale("p", load_ledger(msgspec.json.encode(catalog.sales["p"].ledger)))
            elif rerun_with == "copies" and visitor % 20 == 7:
                catalog = deepcopy(catalog)
            offer, ledger = catalog.arrive(Arrival("p", str(visitor)), now_ms, now_ms), catalog.sales["p"].ledger
            earlier = catalog.offers.find("p", str(visitor - 2))
            if earlier and rng.uniform(0, 1.2 * ledger.terms.max_price) > earlier.price:
                for action in rng.choice(_CHECKOUTS):
                    catalog.purchase(Purchase("p", earlier.arrival_id, action), now_ms)
            if ledger.policy_error:
                raise SellthroughError(f"at visitor {visitor + 1}, {ledger.policy_error.rpartition('. The sale ')[0]}")
            chance = "" if offer.probability in (None, 1) else f" (probability {offer.probability})"
            yield f"{offer.price or offer.status}{chance}"

    def run(self, rerun_with: str | None) -> None:
        plain = list(self.prices())
        if rerun_with is None:
            return
        again = self._without_system_clock() if rerun_with == "a second run" else self.prices(rerun_with)
        for visitor, (first, second) in enumerate(zip(plain, again, strict=True), 1):
            if first != second:
                difference = f"visitor {visitor} got {first}, but {second} with {rerun_with}"
                raise SellthroughError(f"{difference}; {_ADVICE[rerun_with]}")

    def _without_system_clock(self) -> list[str]:
        """Two runs in the same second would hide a price that goes by the hour, so calls are watched."""
        package = self.policies.named(self.terms["policy"]).__module__.partition(".")[0]
        clocks, profiler = [], sys.getprofile()

        def watch(frame: FrameType, event: str, called: Any) -> None:
            is_clock = event == "c_call" and called.__qualname__ in _CLOCKS
            if is_clock and frame.f_globals.get("__name__", "").partition(".")[0] == package:
                clocks.append(f"{frame.f_code.co_name} calls {called.__qualname__}()")

        sys.setprofile(watch)
        try:
            prices = list(self.prices())
        finally:
            sys.setprofile(profiler)
        if clocks:
            raise SellthroughError(f"{clocks[0]}, which a replay cannot repeat; use sale.now_ms")
        return prices


def _verdict(check: str, trials: list[_Trial], rerun_with: str | None = None) -> Verdict:
    """A policy may refuse terms, as long as it takes those of one trial."""
    refusals = []
    for trial in trials:
        try:
            trial.run(rerun_with)
        except InvalidInput as error:
            refusals.append(Verdict(check, "skipped", str(error), trial.terms, trial.update or None))
        except SellthroughError as error:
            return Verdict(check, "failed", str(error), trial.terms, trial.update or None)
    return refusals[0] if len(refusals) == len(trials) else Verdict(check, "ok")


def check_policy(name: str, policies: Policies, own_terms: Mapping[str, object]) -> Iterator[Verdict]:
    """`own_terms`, such as the policy's options, go with its name wherever that is given."""
    own: Given = {"policy": name, **own_terms}

    def trial(terms: Given, **update: Any) -> _Trial:
        given = {term: value for term, value in (_TERMS | own | terms).items() if value is not None}
        return _Trial(policies, given, update)

    plain = [trial(end, add_stock=10, max_price=90) for end in ({}, {"ends_at": 150})]
    yield (twice := _verdict("the same offers twice", plain, "a second run"))
    if twice.status == "skipped":
        raise InvalidInput(f"no check can run, since {twice.cause}")
    for rerun_with in ("restarts", "copies", "previews"):
        check = f"the same offers through {rerun_with}"
        skipped = Verdict(check, "skipped", "it needs the same offers twice")
        yield _verdict(check, plain, rerun_with) if twice.status == "ok" else skipped
    yield _verdict("odd terms", [trial(terms) for terms in _ODD_TERMS])
    yield _verdict("new bounds", [trial({}, **_NEW_BOUNDS)])
    takeovers = [_Trial(policies, _TERMS | {"policy": earlier}, own | _NEW_BOUNDS) for earlier in BUILT_IN]
    yield _verdict("taking over a running sale", takeovers)
    avoidable = {
        "sales without a usual price": [trial(terms | {"usual_price": None}) for terms in ({}, *_ODD_TERMS)],
        "sales without buyers": [trial({"buyers": None, "ends_at": 150}), trial({"buyers": None})],
        "bounds that leave out the usual price": [trial({}, min_price=11, max_price=13)],
    }
    for check, trials in avoidable.items():
        verdict = _verdict(check, trials)
        yield replace(verdict, status="note") if verdict.status == "failed" else verdict

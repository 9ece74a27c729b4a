"""Calling a sale's policy, so that no mistake of its own can cost more than that sale's prices.

A policy fails if it raises, gives a price out of bounds, or leaves a `state` that would not survive a restart. It is
then set aside, with its last good state: the sale goes on at its usual price, or pauses if it has none.
"""

import logging
import operator
from typing import Any, Literal

import msgspec

from sellthrough.errors import InvalidInput, brief, shown
from sellthrough.sale.ledger import Ledger, SavedState
from sellthrough.sale.policy import BUILT_IN, OfferNews, Policies, Policy, SaleView
from sellthrough.sale.terms import Terms

log = logging.getLogger("sellthrough")
STATE_BYTES = 64 * 1024  # it is written with every change of the ledger
OWN_STATE = "state"  # the slot of a policy that is not built in. No built-in one has a slot of this name
_FAILURES = Exception, SystemExit


class _UsualPrice(Policy):
    def choose_price(self, sale: SaleView) -> Any:
        terms = sale.terms
        return terms.usual_price and min(max(terms.usual_price, terms.min_price), terms.max_price)


_USUAL_PRICE = _UsualPrice()


def _load_state(policy: Policy, saved: SavedState | None) -> Any:
    if saved is None:
        return policy.state_type()
    if saved.version > policy.state_version:
        raise InvalidInput(f"its state has version {saved.version}, and this release of it has {policy.state_version}")
    encoded = bytes(saved.value)
    if saved.version < policy.state_version:
        encoded = msgspec.json.encode(policy.upgrade_state(saved.version, msgspec.json.decode(encoded)))
    return msgspec.json.decode(encoded, type=policy.state_type)


def _saved_state(policy: Policy) -> SavedState:
    encoded = msgspec.json.encode(policy.state)
    if len(encoded) > STATE_BYTES:
        raise InvalidInput(f"its state takes {len(encoded):,} bytes, and the limit is {STATE_BYTES:,}")
    if (loaded := msgspec.json.decode(encoded, type=policy.state_type)) != policy.state:
        raise InvalidInput(
            f"its state {shown(policy.state)} would be {shown(loaded)} after a restart; keep to what JSON holds, or "
            "give it a state_type such as dict[int, float]"
        )
    return SavedState(type(policy).state_version, msgspec.Raw(encoded))


def _whole_price(chosen: Any, terms: Terms) -> int:
    price = operator.index(chosen) if hasattr(chosen, "__index__") and not isinstance(chosen, bool) else None
    if price is None or not terms.min_price <= price <= terms.max_price:
        raise InvalidInput(
            f"it chose {shown(chosen)}, and a price must be an int from {terms.min_price} to {terms.max_price}, "
            "in minor units"
        )
    return price


class PolicyRunner:
    policy: Policy

    def __init__(self, product_id: str, ledger: Ledger, policies: Policies) -> None:
        self._product_id, self._ledger, self._policies = product_id, ledger, policies
        self.begin(None)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy builds its own policy from the ledger, as a restarted worker does."""
        return PolicyRunner, (self._product_id, self._ledger, self._policies)

    def begin(self, terms_before: Terms | None) -> None:
        """Make the policy anew. A slot that it does not list goes, if the policy is another than before."""
        ledger, name = self._ledger, self._ledger.terms.policy
        self._view, self._is_built_in, self.policy = SaleView(ledger), name in BUILT_IN, _USUAL_PRICE
        if terms_before and terms_before.policy != name:
            kept = {slot.name for slot in self._policies.named(name).slots} if self._is_built_in else ()
            ledger.saved = {slot: state for slot, state in ledger.saved.items() if slot in kept}
        if not ledger.policy_error:
            try:
                self.policy = self._new_policy(ledger.saved, terms_before)
                if not self._is_built_in:
                    ledger.saved[OWN_STATE] = _saved_state(self.policy)
            except _FAILURES as error:
                self._set_aside(error)

    def _new_policy(self, saved: dict[str, SavedState], terms_before: Terms | None) -> Policy:
        policy = self._policies.named(self._ledger.terms.policy)()
        if self._is_built_in:
            policy.saved = saved
        else:
            policy.state = _load_state(policy, saved.get(OWN_STATE))
        policy.start(self._view, terms_before)
        return policy

    def choose_price(self) -> int | None:
        """None if the policy has failed, and there is no usual price."""
        ledger, terms = self._ledger, self._ledger.terms
        if not ledger.policy_error:
            try:
                price = self.policy.choose_price(self._view)
                if self._is_built_in and type(price) is int and terms.min_price <= price <= terms.max_price:
                    return price
                price = self._checked(self.policy, price)
                ledger.saved[OWN_STATE] = _saved_state(self.policy)
                return price
            except _FAILURES as error:
                self._set_aside(error)
        return self.policy.choose_price(self._view)

    def _checked(self, policy: Policy, chosen: object) -> int:
        price = _whole_price(chosen, self._ledger.terms)
        policy.probability = float(policy.probability)
        if not 0 < policy.probability <= 1:
            raise InvalidInput(f"its probability {policy.probability} is not above 0 and at most 1")
        return price

    def preview(self) -> int | None:
        """What the policy would choose. It is asked on a copy of its state."""
        ledger = self._ledger
        if not ledger.policy_error:
            try:
                copies = msgspec.json.decode(msgspec.json.encode(ledger.saved), type=dict[str, SavedState])
                policy = self._new_policy(copies, None)
                price = self._checked(policy, policy.choose_price(self._view))
                if not self._is_built_in:
                    _saved_state(policy)  # or the preview would show a price that no visitor is to get
                return price
            except _FAILURES as error:
                self._set_aside(error)
        return self.choose_price()

    def call(self, hook: Literal["start", "on_visit", "on_offer"], *details: OfferNews | None) -> None:
        try:
            getattr(self.policy, hook)(self._view, *details)
            if not (self._is_built_in or self._ledger.policy_error):
                self._ledger.saved[OWN_STATE] = _saved_state(self.policy)
        except _FAILURES as error:
            self._set_aside(error)

    def _set_aside(self, error: BaseException) -> None:
        ledger, terms = self._ledger, self._ledger.terms
        remedy = "The sale goes on at its usual price" if terms.usual_price else "The sale is paused"
        ledger.policy_error = f"the policy {terms.policy} failed: {brief(error)}. {remedy}; `resume` tries it again"
        self.policy, ledger.preview_price = _USUAL_PRICE, None
        if terms.usual_price is None and ledger.status == "open":
            ledger.status = "paused"
        # A command that replays the failure keeps no log, and must not look as if it had crashed.
        traceback = error if log.hasHandlers() and not isinstance(error, InvalidInput) else None
        log.warning("%s: %s", shown(self._product_id), ledger.policy_error, exc_info=traceback)

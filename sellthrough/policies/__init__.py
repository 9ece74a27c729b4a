"""Pricing policies, by the name that the term `policy` takes."""

from sellthrough.policies.adaptive import Adaptive
from sellthrough.policies.base import Policy
from sellthrough.policies.capped_ucb import CappedUCB, PaperCappedUCB
from sellthrough.policies.fixed import Fixed

POLICIES: dict[str, type[Policy]] = {
    "capped-ucb": CappedUCB,
    "capped-ucb-paper": PaperCappedUCB,
    "adaptive": Adaptive,
    "fixed": Fixed,
}

"""Verifying decisions that an older revision of a policy made. The sample is from the first release."""

import json
from pathlib import Path

import msgspec
import pytest

from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.replay.verify import OlderPrices, verify
from sellthrough.sale.revisions import current_revisions
from tests.support.recordings import recorded_sale
from tests.support.rig import run_cli

SAMPLE = Path(__file__).parents[1] / "samples" / "recording-1.jsonl.gz"
TERMS = {"stock": 5, "buyers": 9, "min_price": 10, "max_price": 20}


def test_the_command_says_whose_prices_it_took_and_exits_with_0():
    assert "older revision of a policy were taken as recorded" in run_cli("replay", SAMPLE, "--verify")
    verdict = json.loads(run_cli("replay", SAMPLE, "--verify", "--json"))
    assert (verdict["difference"], verdict["prices_taken_as_recorded"].keys()) == (None, {"adaptive", "capped-ucb"})


@pytest.mark.parametrize("policy", ["adaptive", "capped-ucb"])
@pytest.mark.parametrize(
    ("revision", "offer", "purchase", "verified"),
    [
        ("older", {"price": "12.34"}, {"price": "12.34", "total": "12.34"}, 3),
        ("today's", {"price": "12.34"}, {"price": "12.34", "total": "12.34"}, 1),
        ("older", {"price": "9.99"}, {"price": "9.99", "total": "9.99"}, 1),
        ("older", {"price": "12.34"}, {"price": "12.35", "total": "12.35"}, 2),
        ("older", {"sale": 2}, {}, 1),
    ],
    ids=["another price", "another price today", "below min_price", "charged more than offered", "another field"],
)
def test_only_an_older_revisions_allowed_prices_are_taken_on_trust(policy, revision, offer, purchase, verified):
    _, *lines = recorded_sale(TERMS | {"policy": policy}, [20])
    for line, changes in zip(lines[1:], (offer, purchase), strict=True):
        line.answer = msgspec.Raw(json.dumps(json.loads(bytes(line.answer)) | changes))
    revisions, older = current_revisions() | ({policy: 1} if revision == "older" else {}), OlderPrices()
    count, difference = verify([[Line(revisions=revisions), *lines]], older)
    assert (count, difference is None, bool(older.taken)) == (verified, verified == 3, revision == "older")

import pytest

from sellthrough.agent.recovery.takeover import Outcome, decide
from sellthrough.state.claim import Head
from sellthrough.streams.entries import VERSION, JournalHeader


def redis(seq, token=None, previous=None, outbox=b"entry", sealed=None):
    return Head(seq, token or f"t{seq}", f"t{seq - 1}" if previous is None else previous, outbox, sealed)


# Commit 5 is the journal's last record, and a rebuild would start from the snapshot at offset 3.
LAST = JournalHeader(VERSION, offset=9, seq=5, token="t5", snapshot=False, base=3, bytes_since_base=100)
WHOLE, TRIMMED, SNAPSHOT_CUT = range(10), range(3, 10), range(4, 10)

WITH_A_JOURNAL = {
    "a clean hand-over": (redis(5, outbox=b"", sealed=10), WHOLE, Outcome.RESEND),
    "a crash after the journal": (redis(5), WHOLE, Outcome.RESEND),
    "void records follow the last entry": (redis(5, outbox=b"", sealed=10), range(13), Outcome.RESEND),
    "Redis agrees, and the snapshot is gone": (redis(5), SNAPSHOT_CUT, Outcome.RESEND),
    "a crash before the journal": (redis(6), WHOLE, Outcome.JOURNAL_AND_RESEND),
    "a crash amid an entry's parts": (redis(6), range(12), Outcome.JOURNAL_AND_RESEND),
    "a crash before the journal, whose snapshot is gone": (redis(6), SNAPSHOT_CUT, Outcome.JOURNAL_AND_RESEND),
    "Redis was wiped": (None, WHOLE, Outcome.REBUILD),
    "Redis was wiped, and the journal trimmed to its snapshot": (None, TRIMMED, Outcome.REBUILD),
    "Redis was rolled back": (redis(4), WHOLE, Outcome.REBUILD),
    "Redis was rolled back to a seal": (redis(4, outbox=b"", sealed=9), WHOLE, Outcome.REBUILD),
    "another owner's commit 5 reached the journal": (redis(5, token="other"), WHOLE, Outcome.REBUILD),
    "Redis is one ahead on another branch": (redis(6, previous="other"), WHOLE, Outcome.REBUILD),
    "Redis was wiped, and the snapshot is gone": (None, SNAPSHOT_CUT, Outcome.GAP),
    "Redis was rolled back, and the snapshot is gone": (redis(4), SNAPSHOT_CUT, Outcome.GAP),
    "the journal lost two commits": (redis(7), WHOLE, Outcome.GAP),
    "the journal lost a commit that was sealed": (redis(6, outbox=b"", sealed=11), WHOLE, Outcome.GAP),
}

WITHOUT_AN_ENTRY = {
    "a new partition": (None, range(0), False, Outcome.BEGIN),
    "a crash before the first snapshot": (redis(0, outbox=b""), range(0), False, Outcome.BEGIN),
    "a crash amid the first snapshot's parts": (redis(0, outbox=b""), range(2), False, Outcome.BEGIN),
    "the journal was emptied after a clean stop": (
        redis(5, outbox=b"", sealed=10),
        range(10, 10),
        True,
        Outcome.RESEND,
    ),
    "the journal was emptied after a crash": (redis(5), range(10, 10), True, Outcome.GAP),
    "the journal grew before it was emptied": (redis(5, outbox=b"", sealed=10), range(12, 12), True, Outcome.GAP),
    "the journal was made anew": (redis(5, outbox=b"", sealed=10), range(0), False, Outcome.GAP),
    "both were emptied": (None, range(10, 10), False, Outcome.GAP),
    "both were made anew, and answers are out": (None, range(0), True, Outcome.GAP),
}


@pytest.mark.parametrize("was_answered", [False, True])
@pytest.mark.parametrize(("head", "span", "outcome"), WITH_A_JOURNAL.values(), ids=WITH_A_JOURNAL)
def test_redis_is_judged_by_the_last_entry_of_the_journal(head, span, outcome, was_answered):
    assert decide(head, LAST, span, was_answered) is outcome


@pytest.mark.parametrize(("head", "span", "was_answered", "outcome"), WITHOUT_AN_ENTRY.values(), ids=WITHOUT_AN_ENTRY)
def test_a_journal_without_an_entry_is_a_gap_unless_nothing_can_be_missing(head, span, was_answered, outcome):
    assert decide(head, None, span, was_answered) is outcome

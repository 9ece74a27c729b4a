"""Journals with races and repeats in them, copied to other offsets."""

from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from sellthrough.streams.entries import VERSION, Entry, JournalHeader, dump_entry
from sellthrough.streams.journal import JournalEnd
from sellthrough.streams.journal_copy import CopiedJournal


def written(happenings):
    """The records of a journal whose last commit counted, and the rows that it holds."""
    log, rows, seq = [], {}, 0

    def record(seq, changes, offset, snapshot=False):
        header = JournalHeader(VERSION, offset, seq, f"t{len(log)}", snapshot, 0, 0)
        return header, dump_entry(Entry(0, changes={"sales": changes}))

    for happening in ["snapshot", *happenings, "commit"]:
        end = len(log)
        if happening == "snapshot":
            log.append(record(seq, dict(rows), end, snapshot=True))
        elif happening == "lost to a repeat":
            log += [log[-1], record(seq + 1, {f"void {end}": b""}, end)]
        else:
            seq += 1
            rows[f"row {seq}"] = b""
            log.append(record(seq, {f"row {seq}": b""}, end))
            if happening == "won a race":
                log.append(record(seq, {f"void {end}": b""}, end))
    return log, rows


HAPPENINGS = st.lists(st.sampled_from(["commit", "snapshot", "won a race", "lost to a repeat"]), max_size=8)


@given(HAPPENINGS, st.integers(0, 20), st.integers(0, 5))
def test_a_copy_gives_the_rows_of_the_commits_that_counted(happenings, restarted_at, went_back):
    log, rows = written(happenings)
    journal = CopiedJournal()
    for header, value in log[:restarted_at] + log[max(0, restarted_at - went_back) :]:
        journal.add(header, value)
    assert (journal.final_state().tables["sales"], journal.has_hole) == (rows, False)


def test_a_missing_commit_is_a_hole():
    log, _ = written(["commit", "commit"])
    journal = CopiedJournal()
    for header, value in log[:1] + log[2:]:
        journal.add(header, value)
    assert journal.has_hole


def test_void_records_show_a_copy_only_where_no_race_explains_them():
    last = JournalHeader(VERSION, 4, 4, "t", False, 0, 0)

    def is_copy(stands_at, named_offset, seq, last_entry=last):
        void = {stands_at: replace(last, offset=named_offset, seq=seq)}
        return bool(JournalEnd(last_entry, void).sign_of_copying(range(stands_at + 1)))

    assert not is_copy(5, named_offset=4, seq=4)  # a producer's repeat
    assert not is_copy(6, named_offset=5, seq=5)  # the next commit, which that repeat displaced
    assert is_copy(7, named_offset=6, seq=6)
    assert is_copy(5, named_offset=90, seq=5)
    assert is_copy(9, named_offset=4, seq=4, last_entry=None)

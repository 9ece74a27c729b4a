"""The last answers that a partition gave, as evidence from outside Redis and the journal of how far it got."""

from sellthrough.kafka import StoredRecord, TopicPartition
from sellthrough.kafka.errors import Forbidden
from sellthrough.streams.entries import load_entry
from sellthrough.streams.journal import entries
from sellthrough.streams.reader import Reader, windows_from_the_end

Answers = list[StoredRecord]


async def last_answers(reader: Reader, partition: int) -> Answers:
    """The last offer and the last result. There are none to see for a worker that may only write those topics."""
    tps = [reader.tp(name, partition) for name in ("offers", "results")]
    try:
        return list((await reader.last_records(await reader.spans(tps))).values())
    except Forbidden:
        return []


async def missing_from_journal(
    reader: Reader, tp: TopicPartition, span: range, answers: Answers, last_ms: int, any_offset: bool = False
) -> Answers:
    """Answers that a later commit than the journal's last must have given. That one was made at `last_ms`.

    An answer is stamped with its commit's time. It is later only if a broker or a copier stamped it anew, or the
    workers' clocks differ, and then the journal holds its bytes.
    """
    later = [answer for answer in answers if answer.timestamp > last_ms]
    for window in windows_from_the_end(span):
        if not later:
            break
        # To the very end each time, since a window's edge may fall inside an entry.
        async for _, blob in entries(reader, tp, range(window.start, span.stop), any_offset):
            given = set(load_entry(blob).answers)
            later = [answer for answer in later if answer.value not in given]
    return later

"""How many partitions the products have their homes on: as many as the topics had when the first worker started.

A product's state lives with its home, so that count never changes. Partitions added later forward what they get.
"""

from sellthrough.state.formats import PROGRESS, load_progress
from sellthrough.streams.journal import entry_at, read_end
from sellthrough.streams.reader import Reader


async def homes_in_journal(reader: Reader, partitions: int) -> int | None:
    """For when Redis has forgotten. Every entry holds its partition's progress, which has the count."""
    spans = await reader.spans(reader.tp("journal", number) for number in range(partitions))
    for tp, span in sorted(spans.items()):
        header, _ = await read_end(reader, tp, span)
        entry = await entry_at(reader, tp, header) if header else None
        if entry and (row := entry.changes.get("progress", {}).get(PROGRESS)):
            return load_progress(row).partitions
    return None

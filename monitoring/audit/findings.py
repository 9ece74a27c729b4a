"""What an audit found wrong."""

from collections import Counter, defaultdict

EXAMPLES = 5


class Findings:
    """The faults that an audit met: a count of each kind, and its first few examples."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, kind: str, example: str) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= EXAMPLES:
            self.examples[kind].append(example)

"""The worker's log: one line per message, on standard error."""

import logging
import sys

from agent.terminal import printable
from sellthrough.times import rfc3339


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = f"{rfc3339(int(record.created * 1000))} {record.levelname.lower()} {printable(record.getMessage())}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


def start_logging() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines())
    logging.basicConfig(level=logging.ERROR, handlers=[handler])
    logging.getLogger("sellthrough").setLevel(logging.INFO)

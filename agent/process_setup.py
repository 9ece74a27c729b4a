"""Setting up a process: its garbage collector, and its log, one line per message on standard error."""

import gc
import json
import logging
import sys

from sellthrough.errors import printable
from sellthrough.sale.times import rfc3339


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time, level, message = rfc3339(int(record.created * 1000)), record.levelname.lower(), record.getMessage()
        failure = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._as_json:
            return json.dumps({"time": time, "level": level, "message": message} | failure)
        return "\n".join([f"{time} {level} {printable(message)}", *failure.values()])


def tune_process() -> None:
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # it logs every retry; what matters is raised
    gc.set_threshold(100_000, 20, 50)  # events come by the million and form no cycles


def start_logging(as_json: bool) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines(as_json))
    logging.basicConfig(level=logging.ERROR, handlers=[handler])
    logging.getLogger("sellthrough").setLevel(logging.INFO)

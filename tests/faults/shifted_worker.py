"""The real worker, with a system clock that is ahead by the seconds in the file named by SHIFT.

With TRUSTING set it goes by that clock alone, as earlier releases did, and so leaves times in the future.
"""

import os
import time
from pathlib import Path

from sellthrough.agent.clock import Clock
from sellthrough.cli import main as cli

if __name__ == "__main__":
    shift, real_ns = Path(os.environ["SHIFT"]), time.time_ns
    time.time_ns = lambda: real_ns() + int(shift.read_text()) * 10**9
    time.time = lambda: time.time_ns() / 1e9
    if os.environ.get("TRUSTING"):
        Clock.now_ms = Clock.passed_ms = lambda self: self.system_ms()
    cli.main()

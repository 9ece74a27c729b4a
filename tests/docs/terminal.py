"""A bash into which a test pastes the docs' blocks, one after another, as a reader would."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support.rig import until

# Where a reader's own servers would be. A test swaps them for ports that it chose.
_NOT_OURS = re.compile(r"(?:127\.0\.0\.1|localhost):(?:8000|8080|9092|6379)\b|0\.0\.0\.0|https?://(?!127\.0\.0\.1:)")


class Terminal:
    """Variables and background jobs last from one block to the next. The first command that fails ends the test."""

    def __init__(self, folder, env):
        self._log, self._pasted = folder / "terminal.log", 0
        path = f"{Path(sys.executable).parent}:{env['PATH']}"
        with self._log.open("ab") as log:
            self._bash = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=subprocess.STDOUT,
                cwd=folder,
                env=env | {"PATH": path, "no_proxy": "127.0.0.1", "COLUMNS": "200"},
                text=True,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self._bash.pid, signal.SIGKILL)  # its own group: bash and its jobs
        self._bash.communicate()
        print(self.screen())

    def screen(self):
        return self._log.read_text(errors="replace")

    def paste(self, block):
        """Returns what was printed until the block's last command ended."""
        assert not (address := _NOT_OURS.search(block)), f"swap {address[0]} for the test's own address in:\n{block}"
        self._pasted += 1
        start, prompt = len(self.screen()), f"[end of block {self._pasted}]"
        self._bash.stdin.write(f"{{\n{block}\n}} </dev/null\necho '{prompt}'\n")
        self._bash.stdin.flush()
        self.wait_for(prompt)
        printed = self.screen()[start:].partition(prompt)[0]
        assert "Traceback" not in printed
        return printed

    def wait_for(self, text):
        until(lambda: self._bash.poll() is not None or text in self.screen(), 120, self.screen)
        assert text in self.screen(), f"a command failed with {self._bash.returncode}:\n{self.screen()[-3000:]}"

"""Child processes that never outlive their parent."""

import ctypes
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sellthrough.errors import SellthroughError

_PR_SET_PDEATHSIG = 1


def free_port() -> int:
    """From below the range that outgoing connections use, since one of those could take it before the server does."""
    for _ in range(100):
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port := 12_000 + secrets.randbelow(20_000)))
            return port
    raise SellthroughError("found no free port on loopback")


def require_free(port: int, flag: str) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise SellthroughError(
                f"port {port} cannot be used ({error.strerror}). Free it, or choose another with {flag}."
            ) from None


class Child:
    """A child process, such as a server, whose output goes to a log file.

    Start it from the main thread: on Linux it is killed when the thread that started it ends.
    """

    def __init__(self, name: str, command: Sequence[str], log: Path, env: Mapping[str, str] | None = None) -> None:
        self.name, self.log = name, log
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=env,
                start_new_session=True,  # Ctrl-C reaches the parent alone, which stops its children in order
                preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))) if prctl else None,
            )

    def check(self) -> None:
        if self.process.poll() is not None:
            ending = "\n".join(self.log.read_text(errors="replace").splitlines()[-8:])
            raise SellthroughError(
                f"{self.name} exited with status {self.process.returncode}. {self.log} ends:\n{ending}"
            )

    def wait_until(self, ready: Callable[[], bool], timeout_s: float = 120) -> None:
        deadline = time.monotonic() + timeout_s
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise SellthroughError(f"{self.name} was not ready after {timeout_s:g} s; see {self.log}")
            time.sleep(0.1)

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

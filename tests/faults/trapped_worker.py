"""The real worker, with a trap at each step of the commit and, on request, one safeguard taken out.

When the file named by TRAP holds "STEP SIGNAL", the worker sends itself that signal at that step.
"""

import json
import os
import signal
from contextlib import suppress
from pathlib import Path

from sellthrough.agent.partition import commit
from sellthrough.cli import main as cli
from sellthrough.monitoring.audit.orders import to_ms
from sellthrough.state import claim, scripts
from sellthrough.streams.entries import load_entry
from sellthrough.streams.publisher import Publisher
from tests.faults.safeguards import take_out

STEPS = ("before-redis", "after-redis", "after-journal", "amid-publishing", "after-publishing")


def spring(step):
    trap = Path(os.environ["TRAP"])
    with suppress(FileNotFoundError):
        wanted, _, name = trap.read_text().partition(" ")
        if wanted == step:
            trap.unlink()
            os.kill(os.getpid(), getattr(signal, name))


def trap(owner, name, before=None, after=None, when=lambda *_: True):
    real = getattr(owner, name)

    async def wrapper(*arguments, **named):
        armed = when(*arguments)
        if before and armed:
            spring(before)
        result = await real(*arguments, **named)
        if after and armed:
            spring(after)
        return result

    setattr(owner, name, wrapper)


def decides(_, head, __):
    """Whether the batch makes a new offer, which another worker would make differently, and not just a repeat."""
    entry = load_entry(head.outbox)
    offers = [json.loads(answer) for answer in entry.answers if b'"offered"' in answer]
    return any((to_ms(offer["expires_at"]) - entry.now_ms) % 1_000 == 0 for offer in offers)  # it lasts whole seconds


if __name__ == "__main__":
    take_out(os.environ.get("WITHOUT"))
    trap(claim.Claim, "commit", "before-redis", "after-redis", decides)
    trap(claim.Claim, "_run", after="amid-rebuild", when=lambda _, script, *__: script is scripts.FILL)
    trap(commit, "publish", "after-journal", "after-publishing", lambda _, outputs: bool(outputs))
    trap(Publisher, "send", after="amid-publishing")
    cli.main()

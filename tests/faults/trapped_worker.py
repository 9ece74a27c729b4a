"""The real worker, with a trap at each step of the commit and, on request, one safeguard taken out.

When the file named by TRAP holds "STEP SIGNAL", the worker sends itself that signal at that step.
"""

import os
import signal
from contextlib import suppress
from pathlib import Path

from sellthrough.agent.partition import commit
from sellthrough.agent.recovery import takeover as recovery
from sellthrough.cli import main as cli
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.state import claim, scripts
from sellthrough.streams.journal import JournalWriter
from sellthrough.streams.publisher import Publisher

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
    return b'"offered"' in b"".join(recovery.load_entry(head.outbox).answers)


def take_out(safeguard):
    if safeguard == "fence":  # both halves: the owner and token in Redis, and the journal's offset
        scripts.COMMIT = scripts.COMMIT.replace(scripts.FENCE, "").replace("then return 0 end", "then end")
        JournalWriter._landed = lambda self, offset: setattr(self, "end", offset + 1)
    elif safeguard == "repeat-check":

        def offer_state_for(self, event, at_ms, now_ms, real=Catalog.offer_state_for):
            if not (sale := self.sales.get(event.product_id)):
                return real(self, event, at_ms, now_ms)
            self.changed.add(event.product_id)
            return sale.arrive(event, at_ms, now_ms)

        Catalog.offer_state_for = offer_state_for
    elif safeguard == "journal-check":
        recovery.Recovery._agrees = lambda *_: True


if __name__ == "__main__":
    take_out(os.environ.get("WITHOUT"))
    trap(claim.Claim, "commit", "before-redis", "after-redis", decides)
    trap(claim.Claim, "_run", after="amid-rebuild", when=lambda _, script, *__: script is scripts.FILL)
    trap(commit, "publish", "after-journal", "after-publishing", lambda _, outputs: bool(outputs))
    trap(Publisher, "send", after="amid-publishing")
    cli.main()

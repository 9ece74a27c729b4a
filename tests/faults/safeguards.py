"""Taking a safeguard out of the worker, to show that the fault suite and the simulation would miss it."""

from sellthrough.agent.recovery import takeover
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.state import scripts
from sellthrough.streams.journal import JournalWriter

SAFEGUARDS = ("fence", "repeat-check", "journal-check")


def take_out(safeguard, replace=setattr):
    if safeguard == "fence":  # both halves: the owner and token in Redis, and the journal's offset
        replace(scripts, "COMMIT", scripts.COMMIT.replace(scripts.FENCE, "").replace("then return 0 end", "then end"))
        replace(JournalWriter, "_landed", lambda self, offset: setattr(self, "end", offset + 1))
    elif safeguard == "repeat-check":

        def offer_state_for(self, event, at_ms, now_ms, real=Catalog.offer_state_for):
            self.offers.find = lambda *_: None
            try:
                return real(self, event, at_ms, now_ms)
            finally:
                del self.offers.find

        replace(Catalog, "offer_state_for", offer_state_for)
    elif safeguard == "journal-check":

        def decide(head, *journal, real=takeover.decide):
            outcome = real(head, *journal)
            is_distrusted = head and outcome in (takeover.Outcome.REBUILD, takeover.Outcome.GAP)
            return takeover.Outcome.RESEND if is_distrusted else outcome

        replace(takeover, "decide", decide)

"""The auditor: judges the promises from the topics' records alone.

It imports nothing from the sale, so that a mistake in the state machine cannot be repeated here.
"""

from sellthrough.monitoring.audit.auditor import Auditor
from sellthrough.monitoring.audit.stock import Totals

__all__ = ["Auditor", "Totals"]

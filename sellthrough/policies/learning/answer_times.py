"""How long those who want an item take to say so, and therefore how much an offer's silence means yet."""

import math

from sellthrough.policies.learning.observations import Observations

BIN_WIDTH = 0.35  # in the log of 1 + milliseconds
BINS = 71


def note(observations: Observations, asked_ms: int, answered_ms: int) -> None:
    place = min(BINS - 1, int(math.log1p(max(0, answered_ms - asked_ms)) / BIN_WIDTH))
    observations.answer_times[place] = observations.answer_times.get(place, 0) + 1
    if observations.planned_ms is None or asked_ms >= observations.planned_ms:
        observations.wanted_since_plan += 1
    elif cohort := next((cohort for cohort in reversed(observations.cohorts) if cohort.from_ms <= asked_ms), None):
        cohort.wanted += 1

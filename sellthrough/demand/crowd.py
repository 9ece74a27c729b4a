"""How many visitors a sale has still to expect, and when they will come."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from msgspec.structs import replace

from sellthrough.arrays import Floats
from sellthrough.demand.answers import Answers
from sellthrough.demand.forecast import Forecast
from sellthrough.sale.ledger import Ledger

_SURPRISE_FREEDOM = 3  # of Student's t: traffic surprises more often than its forecast allows
_GUESSED_SPREAD = 0.7  # of the log of the visitors to come, once the seller's `buyers` have all come
_PACE_SPREAD = 0.3  # of the log of the coming pace of arrivals over the recent one
_RECENT_SHARE = 0.2  # of the visitors so far: those whose pace is the recent one
_GROWTHS = np.linspace(-300, 30, 3_300)  # of the log of the pace, between now and the end; none is zero


@dataclass(frozen=True)
class Crowd:
    """For each play of the sale: the visitors to come, and their pace to begin with."""

    to_come: Floats
    per_ms: Floats | None  # None where the sale has not timed its arrivals
    now_ms: int
    ends_ms: int | None

    def time_of_visitor(self, number: Floats) -> Floats:
        """When so many more will have come. The pace grows or fades evenly, so as to bring all by the end."""
        assert self.per_ms is not None
        if self.ends_ms is None:
            return self.now_ms + number / self.per_ms
        left_ms, to_come = max(1, self.ends_ms - self.now_ms), np.maximum(1, self.to_come)
        growth = np.interp(to_come / (self.per_ms * left_ms), np.expm1(_GROWTHS) / _GROWTHS, _GROWTHS)
        share = np.minimum(number / to_come, 1 - 1e-9)
        times_ms: Floats = self.now_ms + left_ms * np.log1p(share * np.expm1(growth)) / growth
        return times_ms


def has_ended(ledger: Ledger) -> bool:
    ends_ms = ledger.terms.ends_at_ms
    return ledger.status == "closed" or (ends_ms is not None and ledger.clock_ms >= ends_ms)


def arrivals_so_far(ledger: Ledger, answers: Answers, on_system_clock: bool) -> list[tuple[int, int]]:
    """Rising times, each with the visitors who had come by then. Empty where the sale has not timed them."""
    earlier, forecast = answers.forecast.traffic.marks, answers.forecast
    if not earlier:
        visitors = forecast.visitors
        for cohort in reversed(answers.cohorts):
            visitors -= sum(cohort.offers.values())
            earlier = [(cohort.from_ms, max(0, visitors)), *earlier]
    if not earlier and on_system_clock:
        earlier = [(max(ledger.opened_ms, ledger.terms.starts_at_ms or 0), 0)]
    earlier = [(at_ms, visitors) for at_ms, visitors in dict(earlier).items() if at_ms < ledger.clock_ms]
    return [*earlier, (ledger.clock_ms, forecast.visitors)] if earlier else []


def likely_crowd(
    ledger: Ledger, forecast: Forecast, arrivals: list[tuple[int, int]], rng: np.random.Generator, plays: int
) -> Crowd | None:
    """None where nothing says how many will come."""
    terms, luck = ledger.terms, rng.standard_t(_SURPRISE_FREEDOM, plays)
    if has_ended(ledger):
        to_come = np.zeros(plays)
    elif terms.ends_at_ms is not None and arrivals:
        forecast = Forecast(forecast.sale, replace(forecast.traffic, marks=arrivals))
        forecast.redo()
        to_come = _between_scenarios(forecast.traffic.to_come, luck)
    elif terms.buyers and forecast.visitors <= terms.buyers:
        to_come = np.full(plays, float(terms.buyers - forecast.visitors))
    elif terms.buyers:
        to_come = forecast.scenarios()[0] * np.exp(_GUESSED_SPREAD * np.clip(luck, -5, 5))
    else:
        return None
    per_ms = _recent_pace(arrivals) * rng.lognormal(0, _PACE_SPREAD, plays) if arrivals else None
    return Crowd(np.round(to_come), per_ms, ledger.clock_ms, terms.ends_at_ms)


def _between_scenarios(scenarios: list[int], luck: Floats) -> Floats:
    """A few equally likely counts, filled in and carried on into both tails."""
    places = np.array([NormalDist().inv_cdf((number + 0.5) / len(scenarios)) for number in range(len(scenarios))])
    logs = np.log1p(scenarios)
    beyond = (luck - np.clip(luck, places[0], places[-1])) * (logs[-1] - logs[0]) / (places[-1] - places[0])
    counts: Floats = np.expm1(np.clip(np.interp(luck, places, logs) + beyond, 0, 30))
    return counts


def _recent_pace(arrivals: list[tuple[int, int]]) -> float:
    now_ms, visitors = arrivals[-1]
    long_enough = [mark for mark in arrivals[:-1] if mark[1] <= (1 - _RECENT_SHARE) * visitors]
    from_ms, before = long_enough[-1] if long_enough else arrivals[0]
    return max(1, visitors - before) / (now_ms - from_ms)

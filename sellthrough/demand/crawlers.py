"""Recognising, afterwards, a burst of visits that came from no buyers."""

from sellthrough.demand.forecast import Forecast
from sellthrough.demand.observations import Cohort, Observations, sizes_of

FASTER = 8  # how many times the pace of the traffic after it
FEWEST_VISITS = 40
_FEWEST_FOR_A_PACE = 6


def _pace(cohorts: list[Cohort]) -> float:
    return sum(sizes_of(cohorts)) / (1 + cohorts[-1].until_ms - cohorts[0].from_ms)


def discount_bursts(forecast: Forecast, observations: Observations, shares_answered: list[float]) -> bool:
    """Take out a burst that has had time to answer, and brought no more buyers than the usual traffic would have.

    Where the seller expects a launch, a crowd that buys nothing is believed: the price was too high.
    """
    terms, cohorts = forecast.sale.terms, observations.cohorts
    if terms.traffic == "launch" or not cohorts[1:]:
        return False
    first_recent, recent_visits, sizes = len(cohorts), 0, sizes_of(cohorts)
    while first_recent and recent_visits < _FEWEST_FOR_A_PACE:
        first_recent -= 1
        recent_visits += sizes[first_recent]
    if not first_recent:
        return False
    usual_pace = _pace(cohorts[first_recent:])
    paces = [size / (1 + cohort.until_ms - cohort.from_ms) for size, cohort in zip(sizes, cohorts, strict=True)]
    fast = [place for place in range(first_recent) if paces[place] > FASTER * usual_pace]
    if not fast or shares_answered[fast[-1]] < 0.7:
        return False
    first = fast[-1]
    while first - 1 in fast:  # only the latest burst: separate waves do not add up to one
        first -= 1
    burst, after = cohorts[first : fast[-1] + 1], cohorts[fast[-1] + 1 :]
    visits, taken = sum(sizes_of(burst)), sum(cohort.taken for cohort in burst)
    # Answers to the offers of one millisecond are all noted in its last cohort.
    taken += sum(cohort.taken for cohort in after if cohort.from_ms == burst[-1].from_ms)
    # A crawler stops at once, and a crowd thins out. The burst's last cohort may straddle its end.
    before_end, after_end = _pace(burst[-2:][:1]), _pace(after[:1])
    if visits < FEWEST_VISITS or before_end < _pace(burst) / 2 or after_end > before_end / FASTER:
        return False
    needed_rate = min(1, terms.stock / (forecast.traffic.in_all or terms.buyers or visits))
    # Where the burst drove the price down, more of the usual visitors buy than the stock needs.
    usual_rate = max(needed_rate, sum(cohort.taken for cohort in after) / sum(sizes_of(after)))
    usual_buyers = usual_rate * usual_pace * sum(cohort.until_ms - cohort.from_ms for cohort in burst)
    if taken > 2 + 2 * usual_buyers or taken + 2 > needed_rate * visits / 2:
        return False
    observations.discount(burst)
    forecast.discount(burst[0].from_ms, burst[-1].until_ms, visits)
    observations.starts_afresh |= terms.price_interval_ms is None  # the crawler drove the price down
    return True

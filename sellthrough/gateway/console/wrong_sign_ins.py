"""Slowing down whoever keeps signing in with a wrong token."""

from collections import OrderedDict

FREE_TRIES = 5
LONGEST_WAIT_S = 60
FORGOTTEN_AFTER_S = 900
MOST_CALLERS = 10_000


class WrongSignIns:
    """After a few wrong tries, a caller waits twice as long for each next one. Trying too early adds nothing."""

    def __init__(self) -> None:
        self._by_caller: OrderedDict[str, tuple[int, float]] = OrderedDict()  # how many, and the time of the last

    def wait_s(self, caller: str, now_s: float) -> float:
        tries, last_s = self._by_caller.get(caller, (0, now_s))
        if tries < FREE_TRIES:
            return 0
        return max(0, last_s + min(LONGEST_WAIT_S, 2 << min(tries - FREE_TRIES, 16)) - now_s)

    def add(self, caller: str, now_s: float) -> None:
        tries, last_s = self._by_caller.pop(caller, (0, now_s))
        self._by_caller[caller] = (tries + 1 if now_s - last_s < FORGOTTEN_AFTER_S else 1, now_s)
        if len(self._by_caller) > MOST_CALLERS:
            self._by_caller.popitem(last=False)

    def forget(self, caller: str) -> None:
        self._by_caller.pop(caller, None)

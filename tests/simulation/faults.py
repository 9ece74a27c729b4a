"""The faults. Any request to a server can set one off, and each seed has its own choice of them."""

WRITES = (
    "send",
    "redis commit",
    "redis seal",
    "redis claim",
    "redis clear",
    "redis fill",
    "redis finish",
    "kafka trim",
)
POLLS = ("redis refused_when_full", "redis owners", "redis share_progress", "kafka fetch")
CLOCK_ERRORS_MS = (-86_400_000, -60_000, -3_000, 0, 3_000, 60_000, 86_400_000)
MOST_FAULTS = 12


class Faults:
    """Each fault is a method that takes the request which set it off."""

    KINDS = (
        "crash",
        "freeze",
        "delay",
        "lose_request",
        "lose_reply",
        "repeat_request",
        "rebalance",
        "wipe_redis",
        "roll_redis_back",
        "evict_key",
        "fill_redis",
        "set_clock",
    )

    def __init__(self, world):
        self._world, self._random, self._redis = world, world.random, world.redis
        self._kinds = self._random.sample(self.KINDS, self._random.randint(1, len(self.KINDS)))
        self._chance = self._random.choice((0.01, 0.03, 0.06))
        self._left = MOST_FAULTS
        self._backups = []  # of Redis, the oldest first
        # The guarantees allow for one wrong clock among a worker's, Redis's and the brokers'.
        self._wrong_clock = self._random.choice(("workers", "workers", "redis", "kafka"))

    def end(self):
        self._left, self._redis.is_full = 0, False
        self._world.clock_errors_ms.clear()

    def maybe_strike(self, request):
        is_write, is_poll = request.name.startswith(WRITES), request.name in POLLS
        if self._random.random() < (0.9 if is_write else 0.1 if is_poll else 0.4):  # the rest save time
            request.delay_s = 0.02 * self._random.random()
        if not self._left or not request.worker.knows_the_time or request.worker.is_frozen:
            return
        if is_write and self._random.random() < 0.1:
            self._backups.append(self._redis.copy())
        if self._random.random() < self._chance * (1 if is_write else 0.05 if is_poll else 0.3):
            kind = self._random.choice(self._kinds)
            self._left -= 1
            self._world.note(kind, f"at {request.worker.name}'s {request.name}")
            getattr(self, kind)(request)

    def crash(self, request):
        request.has_left = self._random.random() < 0.6
        request.delay_s = self._random.choice((request.delay_s, 2 * self._random.random()))
        request.worker.kill()
        self._world.loop.call_later(self._random.uniform(0.05, 1), self._world.add_worker)

    def freeze(self, request):
        """The others take its partitions meanwhile, and it wakes without knowing that."""
        loop, frozen_s = self._world.loop, self._random.uniform(0.3, 3)
        request.has_left = self._random.random() < 0.5
        request.worker.frozen_until_s = loop.time() + frozen_s
        loop.call_later(0.2, self._world.rebalance)
        loop.call_later(frozen_s + 0.5, self._world.rebalance)

    def delay(self, request):
        request.has_left, request.delay_s = True, self._random.uniform(0.1, 3)

    def lose_request(self, request):
        request.is_lost, request.error = True, ConnectionError("the request was lost")

    def lose_reply(self, request):
        request.error = ConnectionError("the reply was lost")

    def repeat_request(self, request):
        """As a client does when it retries by itself."""
        request.is_repeated = True

    def rebalance(self, _):
        self._world.rebalance()

    def wipe_redis(self, _):
        self._redis.hashes.clear()
        self._backups.clear()

    def roll_redis_back(self, _):
        """To a backup or a replica, which brings back the claims of that time too."""
        if self._backups:
            del self._backups[self._random.randrange(len(self._backups)) + 1 :]
            self._redis.hashes = self._backups.pop()

    def evict_key(self, _):
        if keys := sorted(key for key, fields in self._redis.hashes.items() if fields):
            del self._redis.hashes[self._random.choice(keys)]

    def fill_redis(self, _):
        self._redis.is_full = True
        self._world.loop.call_later(self._random.uniform(0.5, 3), setattr, self._redis, "is_full", False)

    def set_clock(self, request):
        if self._wrong_clock == "workers":
            request.worker.clock_error_ms = self._random.choice(CLOCK_ERRORS_MS)
        else:
            self._world.clock_errors_ms[self._wrong_clock] = self._random.choice(CLOCK_ERRORS_MS)

    def clock_error_of_a_new_worker(self):
        if "set_clock" in self._kinds and self._wrong_clock == "workers" and self._random.random() < 0.5:
            return self._random.choice(CLOCK_ERRORS_MS)
        return self._random.randint(-200, 200)

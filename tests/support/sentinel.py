"""A Redis primary, its replica and three Sentinels on loopback, and the ways to fail the primary over."""

import signal
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from urllib.parse import quote

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from sellthrough.local.processes import Child, free_port
from sellthrough.local.servers import find_server, server_command
from tests.support.rig import until

SERVICE = "shop"
FAILOVERS = ("kill", "freeze", "ask")
# Sentinel's own periods would make every failover wait 8 s for the old primary to be demoted.
PERIODS_MS = {"INFO-PERIOD": 500, "PING-PERIOD": 250, "PUBLISH-PERIOD": 300, "ASK-PERIOD": 250, "TILT-PERIOD": 1_000}


class RedisProcess:
    """One Redis or Sentinel, which runs for the length of a `with` block."""

    def __init__(self, folder, *flags, password=None, port=None, command=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port = folder, port or free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.command = command or [*server_command(folder, self.port), "--repl-diskless-sync-delay", "0", *flags]
        if password and not command:
            self.command += ["--requirepass", password, "--masterauth", password]
        self.client = redis.Redis(
            "127.0.0.1", self.port, password=password, protocol=2, socket_timeout=3, retry=Retry(NoBackoff(), 1)
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self.client.close()

    def start(self):
        self.child = Child("Redis", self.command, self.folder / "log")
        self.child.wait_until(self._answers)

    def _answers(self):
        with suppress(redis.RedisError):
            return self.client.ping()

    def kill(self):
        self.child.kill()

    def freeze(self):
        self.child.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.child.process.send_signal(signal.SIGCONT)

    def follow(self, primary):
        self.client.replicaof("127.0.0.1", primary.port)
        until(lambda: self.follows(primary))

    def follows(self, primary):
        info = self.client.info("replication")
        return (info.get("master_port"), info.get("master_link_status")) == (primary.port, "up")


class SentinelRedis:
    """`password` is that of the two `nodes`, and `sentinel_password` that of the three `sentinels`."""

    def __init__(self, folder, password=None, sentinel_password=None, down_after_ms=1_500):
        self.folder, self.password, self.sentinel_password = folder, password, sentinel_password
        self.down_after_ms = down_after_ms

    def __enter__(self):
        with ExitStack() as stack:
            self.nodes = [
                stack.enter_context(RedisProcess(self.folder / f"redis-{number}", password=self.password))
                for number in range(2)
            ]
            self.nodes[1].follow(self.nodes[0])
            self.sentinels = [stack.enter_context(self._sentinel(number)) for number in range(3)]
            periods = [word for pair in PERIODS_MS.items() for word in pair]
            for sentinel in self.sentinels:
                sentinel.client.execute_command("SENTINEL", "DEBUG", *periods)
            self.wait_until_whole()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _sentinel(self, number):
        folder, port = self.folder / f"sentinel-{number}", free_port()
        config = folder / "sentinel.conf"
        command = [find_server(), str(config), "--sentinel"]
        sentinel = RedisProcess(folder, password=self.sentinel_password, port=port, command=command)
        lines = [
            "bind 127.0.0.1",
            f"port {port}",
            f'dir "{folder}"',
            f"sentinel monitor {SERVICE} 127.0.0.1 {self.nodes[0].port} 2",
            f"sentinel down-after-milliseconds {SERVICE} {self.down_after_ms}",
            f"sentinel failover-timeout {SERVICE} 3000",
            f'sentinel auth-pass {SERVICE} "{self.password}"' if self.password else "",
            f'requirepass "{self.sentinel_password}"' if self.sentinel_password else "",
        ]
        config.write_text("\n".join(lines) + "\n")
        return sentinel

    @property
    def url(self):
        login = f":{quote(self.password, safe='')}@" if self.password else ""
        query = f"?sentinel_password={quote(self.sentinel_password, safe='')}" if self.sentinel_password else ""
        hosts = ",".join(f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels)
        return f"redis+sentinel://{login}{hosts}/{SERVICE}{query}"

    def client(self):
        """redis-py's own client, which follows the primary."""
        addresses = [("127.0.0.1", sentinel.port) for sentinel in self.sentinels]
        sentinels = redis.Sentinel(addresses, sentinel_kwargs={"password": self.sentinel_password, "socket_timeout": 1})
        return sentinels.master_for(SERVICE, password=self.password, retry=Retry(NoBackoff(), 2))

    def beside(self, servers):
        """For a `Rig`: the Kafka of `servers`, with this Redis."""
        return SimpleNamespace(
            kafka_address=servers.kafka_address, folder=self.folder, redis_url=self.url, redis_client=self.client
        )

    def primary(self):
        """As the last Sentinel has it. A test that harms a Sentinel picks another."""
        _, port = self.sentinels[-1].client.execute_command("SENTINEL GET-MASTER-ADDR-BY-NAME", SERVICE)
        return next(node for node in self.nodes if node.port == port)

    def fail_over(self, how, meanwhile=lambda: None):
        """Replace the primary, call `meanwhile`, and wait until the old primary is a replica."""
        old = self.replace_primary(how)
        try:
            meanwhile()
        finally:
            {"kill": old.start, "freeze": old.thaw, "ask": lambda: None}[how]()
        self.wait_until_whole()

    def replace_primary(self, how):
        """`how` is one of FAILOVERS. Returns the old primary, still dead or frozen, once there is a new one."""
        old = self.primary()
        {"kill": old.kill, "freeze": old.freeze, "ask": lambda: until(self._ask_for_failover)}[how]()
        until(lambda: self.primary() is not old, 60, lambda: "the Sentinels promoted no replica")
        return old

    def _ask_for_failover(self):
        with suppress(redis.ResponseError):  # until it has seen enough of the replica
            return self.sentinels[-1].client.execute_command("SENTINEL", "FAILOVER", SERVICE)

    def wait_until_whole(self):
        """Until the replica follows the primary, and every Sentinel knows both and the other Sentinels."""
        until(self._is_whole, 60, lambda: "the replica and the Sentinels did not settle")

    def _is_whole(self):
        primary = self.primary()
        (replica,) = (node for node in self.nodes if node is not primary)
        for sentinel in self.sentinels:
            seen = sentinel.client.execute_command("SENTINEL MASTER", SERVICE)
            if (seen["port"], seen["flags"], seen["num-other-sentinels"]) != (primary.port, "master", 2):
                return False
            replicas = sentinel.client.execute_command("SENTINEL SLAVES", SERVICE)
            if [(each["flags"], each["master-link-status"]) for each in replicas] != [("slave", "ok")]:
                return False
        return replica.follows(primary)

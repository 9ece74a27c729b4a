import signal
import socket
import subprocess

import psutil

from sellthrough.local.processes import free_port
from tests.support.rig import SELLTHROUGH, clean_env, run_cli


def test_up_stops_both_servers_on_a_signal(tmp_path):
    flags = ["--dir", tmp_path / "dätä dir", "--kafka-port", free_port(), "--redis-port", free_port()]
    up = subprocess.Popen([*SELLTHROUGH, "up", *map(str, flags)], stdout=subprocess.PIPE, text=True, env=clean_env())
    try:
        assert up.stdout.readline().startswith("ready")
        children = psutil.Process(up.pid).children(recursive=True)
        assert len(children) == 2
        up.send_signal(signal.SIGINT)
        assert up.wait(60) == 0
        assert not any(child.is_running() for child in children)
    finally:
        up.kill()


def test_up_names_a_busy_port(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        flags = ["--dir", tmp_path, "--kafka-port", free_port(), "--redis-port", busy.getsockname()[1]]
        assert "choose another with --redis-port" in run_cli("up", *flags, status=1)

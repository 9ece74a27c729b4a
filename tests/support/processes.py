"""Which tests start a server or another process. They have the marker `process`, and `make quick` leaves them out."""

import inspect
import subprocess
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from multiprocessing.process import BaseProcess
from unittest.mock import patch

import pytest

from sellthrough.local.servers import LocalServers

STARTERS = (ProcessPoolExecutor, LocalServers)
AUDIT_EVENTS = {"subprocess.Popen", "os.fork", "os.posix_spawn", "os.system"}
ADVICE = "this test starts a process, so `make quick` must leave it out: give it @pytest.mark.process"

_refusals = None  # a list while processes are refused


def _names_in(code):
    return set(code.co_names).union(*map(_names_in, filter(inspect.iscode, code.co_consts)))


@cache
def _names_a_starter(function):
    """Itself, or in the functions of the tests that it names."""
    waiting, seen = [function], set()
    while waiting:
        function = inspect.unwrap(waiting.pop())
        if function in seen or not inspect.isfunction(function) or not function.__module__.startswith("tests."):
            continue
        seen.add(function)
        named = [function.__globals__.get(name) for name in _names_in(function.__code__)]
        if any(value is subprocess or (inspect.isclass(value) and issubclass(value, STARTERS)) for value in named):
            return True
        waiting += filter(inspect.isfunction, named)
    return False


def uses_a_process(item):
    """As far as the code of the test and its fixtures shows."""
    if not isinstance(item, pytest.Function):
        return False
    fixtures = [definitions[-1].func for definitions in item._fixtureinfo.name2fixturedefs.values()]
    return any(map(_names_a_starter, [item.function, *fixtures]))


def _refuse(*_):
    # A library may run a program as it is imported, as matplotlib does once to list the fonts.
    if not any(frame.f_code.co_name == "_find_and_load" for frame, _ in traceback.walk_stack(None)):
        _refusals.append(ADVICE)
        pytest.fail(ADVICE)


def _audit(event, arguments):
    if _refusals is not None and event in AUDIT_EVENTS:
        _refuse()


sys.addaudithook(_audit)


@contextmanager
def processes_refused():
    global _refusals
    before, _refusals = _refusals, []
    try:
        with patch.object(BaseProcess, "start", _refuse):  # multiprocessing's "spawn" raises no audit event
            yield
        if _refusals:  # in another thread, or caught on the way
            pytest.fail(ADVICE)
    finally:
        _refusals = before

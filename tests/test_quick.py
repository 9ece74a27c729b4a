import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor
from subprocess import run

import pytest

from tests.support.processes import processes_refused, uses_a_process
from tests.support.rig import run_cli


def in_a_thread():
    with ThreadPoolExecutor() as threads:
        threads.submit(run, ["true"])


@pytest.mark.parametrize(
    "start",
    [lambda: run(["true"]), lambda: os.system("true"), lambda: multiprocessing.get_context("spawn").Process().start()],
)
def test_an_unmarked_test_that_starts_a_process_fails(start):
    with pytest.raises(pytest.fail.Exception, match=r"pytest\.mark\.process"), processes_refused():
        start()


def test_so_does_one_whose_thread_starts_it():
    with pytest.raises(pytest.fail.Exception, match=r"pytest\.mark\.process"), processes_refused():
        in_a_thread()


def through_a_helper():
    return [run_cli(flag) for flag in ("--help",)]


def through_a_fixture(gateway):
    pass


def through_neither(tmp_path):
    pass


@pytest.mark.parametrize(
    ("name", "uses"), [("through_a_helper", True), ("through_a_fixture", True), ("through_neither", False)]
)
def test_a_test_is_marked_by_what_it_uses(request, name, uses):
    assert uses_a_process(pytest.Function.from_parent(request.node.parent, name=name)) == uses

"""No command overwrites a file that it reads."""

import os
import subprocess
from pathlib import Path

import pytest

from sellthrough.cli.output_files import check_output
from sellthrough.errors import InvalidInput
from tests.support.rig import SELLTHROUGH, clean_env, run_cli

LOG = "time,event,product_id,buyer_id,price\n1900000000,view,hat,ann,5\n1900000001,purchase,hat,ann,5\n"
SIMULATE = ["simulate", "--runs", "2", "--buyers", "20", "--policy", "fixed"]


@pytest.fixture
def mine(tmp_path):
    (path := tmp_path / "mine.jsonl").write_text(LOG)
    return path


@pytest.mark.parametrize(
    "command",
    [
        "backtest FILE --report FILE",
        "simulate --values FILE --column value=price --runs 2 --report FILE",
        "record FILE --kafka-ca FILE",
        "orders FILE --redis-ca FILE",
        "dead-letters --export FILE --schema-registry-ca FILE",
    ],
)
def test_each_command_that_writes_a_file_refuses_its_own_input(mine, rig, command):
    said = rig.cli(*(mine if word == "FILE" else word for word in command.split()), status=2)
    assert f"would overwrite {mine}, which this command reads" in said
    assert mine.read_text() == LOG


@pytest.mark.parametrize("name", ["mine.jsonl", "symlink", "hard link", "folder/mine.jsonl", "absent/../mine.jsonl"])
def test_another_name_for_the_same_file_is_refused(mine, monkeypatch, name):
    monkeypatch.chdir(mine.parent)
    os.symlink(mine, "symlink")
    os.link(mine, "hard link")
    os.symlink(mine.parent, "folder")
    for output, read in ((Path(name), mine), (mine, Path(name))):
        with pytest.raises(InvalidInput, match="would overwrite"):
            check_output(output, [Path("absent"), read])


def test_an_earlier_report_is_replaced(mine):
    (report := mine.with_name("report.html")).write_text(LOG)
    run_cli("backtest", mine, "--report", report)
    assert ("<html" in report.read_text(), mine.read_text()) == (True, LOG)


def test_a_report_and_redirected_output_cannot_share_a_file(mine):
    with mine.open("a") as output:
        command = [*SELLTHROUGH, *SIMULATE, "--json", "--report", mine]
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, env=clean_env())
    assert (done.returncode, "standard output already goes to" in done.stderr, mine.read_text()) == (2, True, LOG)

"""`open --from` and `update --from` as commands, on real servers."""

import json
import subprocess

import pytest

from sellthrough.cli.catalogue.planning import Change
from sellthrough.cli.catalogue.reporting import tell_of_rows
from sellthrough.cli.catalogue.running import IN_FLIGHT, send_changes
from sellthrough.cli.main import command_line
from sellthrough.client.connection import Connection
from sellthrough.errors import InvalidInput
from sellthrough.local.processes import free_port
from sellthrough.sale.events import Command
from tests.support.rig import ROOT, SELLTHROUGH

EXAMPLE = ROOT / "docs/examples/catalogue.csv"


def saved(folder, text, name="catalogue.csv"):
    (folder / name).write_text(text)
    return folder / name


def test_the_example_is_tried_opened_and_opened_again(shared):
    assert "3 would be applied, 0 unchanged" in shared.cli("open", "--from", EXAMPLE, "--dry-run")
    without_redis = [*SELLTHROUGH, "open", "--from", EXAMPLE, "--redis", f"redis://127.0.0.1:{free_port()}"]
    done = subprocess.run(without_redis, capture_output=True, text=True, env=shared.env, check=True)
    assert done.stdout == "3 applied, 0 unchanged, 0 refused, 0 unanswered\n"
    assert ("not checked against the live sales" in done.stderr, "ignored: 'name'" in done.stderr) == (True, True)
    assert shared.offer("poster-a2", "a")["price"] in ("19.99", "24.99", "29.99")
    shared.command("00123", "close")
    assert json.loads(shared.cli("open", "--from", EXAMPLE, "--json"))["unchanged"] == 3
    assert shared.offer("00123", "a")["status"] == "closed"


def test_one_bad_row_stops_the_whole_file(shared, tmp_path):
    shared.open("taken")
    file = saved(tmp_path, "sku,stock\ngood,5\ntaken,5\n[b]\x9bbad,x\n")
    said = shared.cli("open", "--from", file, "--buyers=9", "--usual-price=10", status=2)
    assert "refused: row 3 ('taken'): a sale of this product is already open" in said
    assert "refused: row 4 ('[b]\\x9bbad'): stock must be a number, not 'x'" in said
    assert shared.command("good", "pause")["reason"].startswith("unknown product")


def test_runs_that_timed_out_add_stock_once_and_the_last_file_wins(rig, tmp_path):
    worker = rig.worker()
    rig.open("mug", max_price=100)
    worker.stop()
    cheaper, usual = (saved(tmp_path, f"sku,max_price\nmug,{price}\n", f"{price}.csv") for price in (50, 100))
    delivery = saved(tmp_path, "sku\nmug\n")
    for file, *flags in ([cheaper], [usual], [delivery, "--add-stock=5"], [delivery, "--add-stock=5"]):
        said = rig.cli("update", "--from", file, *flags, "--timeout=0.5", status=1)
        assert ("0 refused, 1 unanswered" in said, "unanswered: row 2 ('mug'): no answer" in said) == (True, True)
    rig.worker()
    assert rig.command("mug", "resume")["stock"] == 15
    assert rig.status("mug")["max_price"] == "100.00"
    assert "0 applied, 1 unchanged" in rig.cli("update", "--from", usual, "--add-stock=5")


async def test_a_workers_refusal_is_noted_in_its_row_and_stops_no_other(shared):
    terms = {"stock": 1, "buyers": 9, "max_price": 9}
    commands = [Command("absent", "update", "c", terms), Command("present", "open", "c", terms)]
    changes = [Change(row, command.product_id, commands=[command]) for row, command in enumerate(commands)]
    async with Connection(shared.cluster) as connection:
        await send_changes(connection, changes, 30, lambda _: None)
    assert [(change.status, change.reasons) for change in changes] == [
        ("refused", ["unknown product: open a sale first"]),
        ("applied", []),
    ]


def test_without_a_worker_sending_stops_at_the_first_time_out(rig, tmp_path):
    file = saved(tmp_path, "sku\n" + "".join(f"p{number}\n" for number in range(IN_FLIGHT + 10)))
    said = rig.cli("open", "--from", file, "--stock=1", "--buyers=9", "--usual-price=9", "--timeout=1", status=1)
    assert f"rows {IN_FLIGHT + 2}-{IN_FLIGHT + 11}: not sent" in said
    assert sum(len(rig.span("commands", partition)) for partition in range(2)) == IN_FLIGHT


def test_rows_with_one_message_share_a_line(capsys):
    changes = [Change(row, f"p{row}", warnings=[f"as low as {row}.00"]) for row in range(2, 42, 2)]
    changes += [Change(row, None, "refused", ["stock is missing"]) for row in (50, 51, 52, 60)]
    tell_of_rows(changes)
    assert capsys.readouterr().err.splitlines() == [
        "warning: rows 2, 4, 6, 8, 10, 12, 14, 16 and 12 more: as low as 2.00 (the figures are those of row 2)",
        "refused: rows 50-52, 60: stock is missing",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("open", "a product's id or --from FILE"),
        ("update mug --from x.csv", "not both"),
        ("update mug --add-stock 5 --dry-run", "--dry-run needs --from"),
        ("update --from x.csv --again --dry-run", "--again needs a name"),
        ("open --from x.csv --time-zone Mars/Olympus", "--time-zone must be"),
        ("open --from x.csv --learn-from mug", "cannot go with --from"),
        ("open --from x.csv", "does not exist"),
    ],
)
def test_flags_that_do_not_go_together_are_named(arguments, cause):
    with pytest.raises(InvalidInput, match=cause):
        command_line()([*arguments.split(), f"--kafka=127.0.0.1:{free_port()}"], standalone_mode=False)

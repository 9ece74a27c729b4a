"""Files as people save them: the clean result, or a message that names the cause."""

import gzip
import json
from pathlib import Path

import pytest

from sellthrough import InvalidInput, SellthroughError
from sellthrough.analysis.files.recording import read_header, read_lines, write_recording
from sellthrough.analysis.files.text import Reading, TextFile
from sellthrough.analysis.files.values import read_values
from sellthrough.analysis.replay.selection import Selection, read_traffic
from sellthrough.analysis.replay.verify import verify
from sellthrough.sale.events import Arrival, Purchase
from tests.support.recordings import HEADER, recorded_sale
from tests.support.rig import run_cli

VALUES = "value\n29.75\n1250.5\n300\n"
LOG = """event_time,event_type,product_id,price,user_id
2019-10-13 17:00:00 UTC,view,Größe,1035.79,u1
2019-10-13 17:00:30 UTC,purchase,Größe,1035.79,u1
2019-10-13 17:01:00 UTC,purchase,Größe,20,u2
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file"

    return save


def log(path, **how):
    return [line for chunk in read_traffic(path, Selection(), Reading(**how)).chunks for line in chunk]


@pytest.mark.parametrize(
    "content",
    [
        *(VALUES.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(VALUES.encode(), mtime=0),
        VALUES.replace("\n", "\r"),
        VALUES.replace(".", ","),
        "29,75\r\n1.250,5\r\n300",
        'Bids, March 2024\n\nVALUE\n"$29.75"\n\n"$1,250.50"\n$300\n',
        "sep=;\nid;Bid (€)\n1;29,75 €\n;\n2;1 250,5\n3;300\nTotal;1580,25\n".encode("cp1252"),
        "name\toffered\nann\t29.75\nbob\t1250.5\ncy\t300\n",
        '{"value": 29.75}\n{"value": "1250.5"}\n{"value": 300}',
    ],
)
def test_values_read_the_same(saved, content):
    assert read_values(saved(content), Reading()).values.tolist() == [29.75, 300, 1250.5]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("value\n1,250\n300\n", "line 2.*--decimal"),
        ("value\n1.5\n2,5\n", "line 3.*decimal mark"),
        ("value\n5\nsix\n", "line 3.*must be a number"),
        ("value\n-5\n", "line 2.*negative"),
        ("1,50\n2,60\n3,70\n", "line 1.*one number or two columns"),
        ("a,b\n1,2\n3,4\n", "line 1.*--column value=NAME"),
        ("id,value\n1,29,75\n", "line 2.*3 cells under 2"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04...", "spreadsheet"),
    ],
)
def test_doubtful_values_are_refused(saved, content, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_values(saved(content), Reading())


def test_a_purchase_answers_its_buyers_view_or_gets_one(saved):
    assert [line.event for line in log(saved(LOG))] == [
        Arrival("Größe", "row-1", "u1"),
        Purchase("Größe", "row-1"),
        Arrival("Größe", "row-3", "u2"),
        Purchase("Größe", "row-3"),
    ]


def as_json(text):
    header, *rows = (line.split(",") for line in text.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        LOG.encode("cp1252"),
        "Export, 2019-10-14\n\n" + LOG.replace(",", ";").replace(".", ",").replace("\n", "\r\n;;;;\r\n"),
        LOG.replace("event_time,event_type,product_id", "Event Time,EventType, PRODUCT_ID").replace("view", "VIEW"),
        LOG.replace("2019-10-13", "13/10/2019").replace(" UTC", ""),
        LOG.replace("2019-10-13 17", "10/13/19 5").replace("UTC", "PM"),
        LOG.replace("2019-10-13 17", "Oct 13 2019 19").replace("UTC", "+02:00"),
        "\n".join([LOG.splitlines()[0], *LOG.splitlines()[:0:-1]]),
        "\n".join(map(json.dumps, as_json(LOG))),
        "\n".join(json.dumps({"topic": "shop", "ts": 1, "payload": json.dumps(row)}) for row in as_json(LOG)),
    ],
)
def test_logs_read_the_same(saved, content):
    assert log(saved(content)) == log(saved(LOG))


def test_flags_map_columns_and_event_types(saved):
    other = saved(LOG.replace("product_id", "ware").replace("view", "Seen").replace("2019-10-13", "01/02/2019"))
    with pytest.raises(InvalidInput, match=r"line 1.*--column product=NAME"):
        log(other)
    how = {"columns": {"product": "Ware"}, "events": {"seen": "arrival"}}
    with pytest.raises(InvalidInput, match=r"line 2.*--day-first"):
        log(other, **how)
    assert log(other, **how, day_first=True)[0].at_ms == 1_549_040_400_000


def test_a_kcat_dump_of_the_inputs_replays(saved):
    records = [
        ("commands", {"action": "open", "stock": 1, "policy": "fixed", "price": 9.99}),
        ("arrivals", {"arrival_id": 1}),
        ("purchases", {"arrival_id": 1}),
    ]
    dump = [
        json.dumps(
            {"topic": f"pricing.{name}", "ts": 1_700_000_000_000, "payload": json.dumps({"product_id": "p", **payload})}
        )
        for name, payload in reversed(records)
    ]
    assert json.loads(run_cli("replay", saved("\n".join(dump)), "--json"))["sales"][0]["revenue"] == "9.99"


def test_a_purchase_is_never_replayed_at_a_higher_price(saved):
    figures = json.loads(run_cli("replay", saved(LOG), "--policy", "fixed", "--price", 500, "--json"))
    assert (figures["sales"][0]["sold"], figures["priced_out"]) == (1, 1)


@pytest.mark.parametrize("suffix", [".jsonl", ".jsonl.gz", ".jsonl.zst"])
def test_a_cut_off_recording_gives_what_it_holds_and_a_warning(tmp_path, suffix):
    path, warnings = tmp_path / f"sale{suffix}", []
    lines = recorded_sale({"stock": 900, "buyers": 3_000, "max_price": 100}, [n * 37 % 100 for n in range(3_000)])
    write_recording(path, HEADER, [lines])
    assert verify(read_lines(TextFile(path, Reading(warn=warnings.append)))) == (len(lines) - 1, None)
    assert not warnings
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    count, difference = verify(read_lines(TextFile(path, Reading(warn=warnings.append))))
    assert (len(lines) / 4 < count < len(lines), difference, "cut off" in warnings[0]) == (True, None, True)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "samples").glob("recording-*")), ids=lambda path: path.name
)
def test_a_saved_recording_opens_whole(path):
    file = TextFile(path, Reading(warn=pytest.fail))
    assert read_header(file).source == "journal"
    events = sum(line.event is not None for chunk in read_lines(file) for line in chunk)
    assert verify(read_lines(file)) == (events, None)
    assert events > {"recording-1.jsonl.gz": 500, "recording-1-older-rules.jsonl.gz": 9}.get(path.name, 300)


def test_a_newer_recording_is_refused(saved):
    with pytest.raises(SellthroughError, match="upgrade"):
        read_header(TextFile(saved('{"format":"sellthrough-recording","version":9,"source":"journal"}'), Reading()))

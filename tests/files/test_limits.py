"""Files that ask too much, and files that are damaged, end in a clear error."""

import gzip
import io
import json
import lzma
import random
import zipfile
from contextlib import suppress
from pathlib import Path

import pyarrow
import pytest
import xlsxwriter

from sellthrough.analysis.files import limits
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.files.values import read_values
from sellthrough.errors import InvalidInput, SellthroughError
from tests.files.saving import as_csv, as_parquet, as_xlsx, counts, inspected, replayed
from tests.files.test_exports import EXPORTS
from tests.files.test_spellings import catalogue_rows, log_rows, zipped
from tests.support.catalogues import Shop

HEADER, ROW = b"time,sku\n", b"1700000000,vase\n"
RECORDING = gzip.decompress((Path(__file__).parents[1] / "samples" / "recording-1-older-rules.jsonl.gz").read_bytes())


def two_far_cells():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "sku")
        sheet.write(1_000_000, 16_000, 1)
    return content.getvalue()


def padded_workbook():
    content = io.BytesIO(as_xlsx(Data=[["sku"]]))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 2 * limits.SMALL_BYTES)
    return content.getvalue()


TOO_MUCH = {
    "nested deeper than the limit": [
        lambda: "[" * 100_000,
        lambda: '{"a":' * 100_000,
        lambda: '{"sku": "a", "ts": 1, "stock": ' + "[" * 500 + "]" * 500 + "}",
    ],
    "expands over 200 times": [
        lambda: gzip.compress(HEADER + ROW * 2_000_000),
        lambda: lzma.compress(b"\xef\xbb\xbf" + b"\n" * 20_000_000, preset=0),
        lambda: as_parquet({"time": pyarrow.repeat(1, 20_000), "sku": pyarrow.repeat("x" * 1_000, 20_000)}),
    ],
    "longer than the limit": [
        lambda: HEADER + b"x" * (limits.RECORD_CHARS + 2**20),
        lambda: b'{"sku": "' + b"x" * 3 * limits.RECORD_CHARS,
    ],
    "over 16,384 columns": [lambda: "," * 20_000],
    "MB of memory, which is the limit": [two_far_cells],
    "unpacks to": [padded_workbook],
}


@pytest.mark.parametrize(
    ("cause", "make"),
    [(cause, make) for cause, makers in TOO_MUCH.items() for make in makers],
    ids=lambda it: str(it)[:20] if isinstance(it, str) else "",
)
@pytest.mark.process
def test_a_file_beyond_a_limit_is_refused(saved, cause, make):
    with pytest.raises(InvalidInput, match=cause):
        inspected(saved(make()))


def test_an_array_on_one_line_may_be_longer_than_a_record(saved, monkeypatch):
    monkeypatch.setattr(limits, "RECORD_CHARS", 300_000)
    views = [{"sku": "vase", "ts": 1_700_000_000 + number, "note": "ü" * 50} for number in range(4_000)]
    assert counts(saved(json.dumps(views)))[0] == 4_000


def test_a_cut_off_array_gives_what_it_holds_and_says_so(saved):
    understood = inspected(saved('[{"sku": "a", "ts": 1}, {"sku": "b", "ts": 2}, {"sku": "c", "t'))
    assert (understood["views"], "cut off" in understood["notes"][0]) == (2, True)


@pytest.mark.parametrize(
    ("whole", "broken"),
    [(b'"status":"offered"', b'"x":1'), (b'"price":"', b'"price":"NaN","x":"'), (b'"now_ms":', b'"now_ms":999')],
)
def test_a_recordings_damaged_answer_or_time_is_named(saved, whole, broken):
    with pytest.raises(InvalidInput, match=r"damaged answer|line \d.*now_ms"):
        inspected(saved(RECORDING.replace(whole, broken)))


PIECES = [
    *(bytes([byte]) for byte in b'\0\n\r\t ",;:|{}[]()-+.0/9#e\xff\xc3'),
    b"\\ud800",
    b"1e999",
    b"9" * 40,
    b"null",
]
PIECES += [b"NaN", b"true", b"[]", b"{}", b'""', b"GMT+99", "٣²".encode(), b"refund", b"open", b"0000", b"\xef\xbb\xbf"]


def damaged(content, draw):
    content = bytearray(content)
    for _ in range(draw.choice([1, 1, 2, 6])):
        at = draw.randrange(len(content) + 1)
        copy = content[(start := draw.randrange(len(content) + 1)) : start + draw.randrange(40)]
        content[at : at + draw.choice([0, 0, 1, 1, 5, 10**6])] = draw.choice([b"", copy, *draw.sample(PIECES, 3)])
    return bytes(content)


def damaged_inside(workbook, draw):
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as whole, zipfile.ZipFile(content, "w") as copy:
        chosen = draw.choice([name for name in whole.namelist() if name.startswith("xl/") and "theme" not in name])
        for name in whole.namelist():
            copy.writestr(name, damaged(whole.read(name), draw) if name == chosen else whole.read(name))
    return content.getvalue()


def fuzz(folder, seed, rounds, binary_rounds):
    """Any other error than Sellthrough's own fails. Returns how many were read to the end."""
    draw, path, read = random.Random(seed), folder / "damaged", 0
    texts = [content.encode() for content, _ in EXPORTS.values() if isinstance(content, str)]
    texts += [RECORDING, *(as_csv(rows).encode() for rows in (log_rows(), catalogue_rows(), [["value"], [1], [2.5]]))]
    texts += [gzip.compress(texts[0], mtime=0), lzma.compress(texts[0]), zipped(texts[0])]
    binaries = [content for content, _ in EXPORTS.values() if isinstance(content, bytes)]
    readers = (
        inspected,
        replayed,
        lambda _: read_values(path, Reading()),
        lambda _: Shop(folder).plan("open", content),
    )
    for number in range(rounds + binary_rounds):
        whole = draw.choice(texts if number < rounds else binaries)
        content = (damaged_inside if b"xl/workbook.xml" in whole and number % 2 else damaged)(whole, draw)
        path.write_bytes(content)
        for reader in readers if number < rounds else readers[:1]:
            with suppress(SellthroughError):
                reader(path)
                read += 1
    return read


@pytest.mark.slow
@pytest.mark.process
def test_damaged_files_end_in_a_result_or_a_clear_error(tmp_path):
    assert fuzz(tmp_path, seed=0, rounds=600, binary_rounds=6) > 200

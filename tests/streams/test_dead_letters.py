import pytest

from sellthrough import InvalidInput
from sellthrough.analysis.files.text import Reading
from sellthrough.client.cluster import Cluster
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.streams.tools.dead_letters.letter_file import letter_line, read_mended
from sellthrough.streams.tools.dead_letters.letters import Letter, Place, group_of
from sellthrough.streams.tools.dead_letters.resending import Original, plan_resends

PLACE = Place("pricing.purchases", 0, 7)


def group(value):
    with pytest.raises(InvalidInput) as refusal:
        DECODERS["purchases"].one(value.encode())
    return group_of(str(refusal.value))[0]


def test_reasons_that_differ_only_in_a_value_share_a_group():
    event = '{"product_id": "p", "arrival_id": "a", %s}'
    kinds = [
        [event % f'"action": "{action}"' for action in ("x", "it's", "y" * 99)],
        [event % f'"quantity": {quantity}' for quantity in (0, -3, 1.5)],
        ['{"a": 1', '{"abcdef": 1000'],
        ['{"product_id": "p"}'],
        ['{"arrival_id": "a"}'],
    ]
    groups = [set(map(group, values)) for values in kinds]
    assert [len(one) for one in groups] == [1] * len(kinds)
    assert len(set.union(*groups)) == len(kinds)


@pytest.mark.parametrize("value", [b'{"price":  1.10, "id": "\xc3\xbc"}', b'{"a":\n1}', b"\0\0\0\0\7\xff", b"\x1b[2J"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_exported_letter_comes_back_byte_for_byte_however_the_file_is_saved(tmp_path, value, encoding):
    line = letter_line(Letter(PLACE, 0, "why", None, value, False)).decode()
    assert line[:-1].isprintable()
    (path := tmp_path / "letters.jsonl").write_text(line + "\n", encoding, newline="\r\n")
    assert read_mended(path, Reading()) == {PLACE: value}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no letters"),
        ('{"place": "t:0:1"', "line 1: .*one letter"),
        ('{"place": "t:0:1"}', "either value or value_base64"),
        ('{"place": "t", "value": {}}', "TOPIC:PARTITION:OFFSET"),
        ('{"place": "t:0:1", "value": {}, "truncated": true}', "truncated"),
        ('{"place": "t:0:1", "value": {}}\n' * 2, "line 2: .*twice"),
    ],
)
def test_mistakes_in_a_mended_file_are_named(tmp_path, text, cause):
    (path := tmp_path / "letters.jsonl").write_text(text)
    with pytest.raises(InvalidInput, match=cause):
        read_mended(path, Reading())


@pytest.mark.parametrize(
    ("place", "value", "truncated", "cause"),
    [
        (PLACE, b'{"product_id": "p", "arrival_id": "a"}', True, "truncated"),
        (PLACE, b"\0\0\0\0\7x", False, "--schema-registry"),
        (PLACE._replace(topic="pricing.forwarded"), b"x", False, "not an input topic"),
    ],
)
async def test_what_cannot_be_resent_is_refused(place, value, truncated, cause):
    plan = await plan_resends(Cluster(), [Original(Letter(place, 0, "why", None, value, truncated), 0)], {}, None)
    assert (plan.resends, cause in plan.problems[place]) == ([], True)

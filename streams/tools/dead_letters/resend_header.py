"""The header on an input record that says which dead letter it stands in for."""

import msgspec

from sellthrough.kafka import StoredRecord

NAME = "sellthrough-resent"


class ResendHeader(msgspec.Struct, frozen=True):
    place: str  # of the record that could not be read
    at_ms: int  # when it was resent; the record keeps its first timestamp

    def encoded(self) -> tuple[str, bytes]:
        return NAME, msgspec.json.encode(self)


def resend_header_of(record: StoredRecord) -> ResendHeader | None:
    value = dict(record.headers).get(NAME)
    try:
        return msgspec.json.decode(value, type=ResendHeader) if value else None
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None

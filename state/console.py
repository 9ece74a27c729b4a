"""What the gateways of a prefix share about the console. None of it need survive, and all of it expires."""

import hashlib
from collections.abc import Collection

from sellthrough.state.database import Database

FORM_KEPT_S = 86_400


def _key(database: Database, kind: str, id: str) -> str:
    return database.key("console", kind, hashlib.sha256(id.encode(errors="replace")).hexdigest())


async def start_session(database: Database, session_id: str, lasts_s: int) -> None:
    await database.redis.set(_key(database, "session", session_id), 1, ex=lasts_s)


async def has_session(database: Database, session_id: str) -> bool:
    return await database.redis.get(_key(database, "session", session_id)) is not None


async def end_session(database: Database, session_id: str) -> None:
    await database.redis.delete(_key(database, "session", session_id))


async def terms_sent_by(database: Database, form_id: str) -> set[str]:
    """The names of the terms that this form has asked to change so far."""
    return set((await database.redis.get(_key(database, "form", form_id)) or b"").decode().split())


async def note_terms_sent(database: Database, form_id: str, names: Collection[str]) -> None:
    await database.redis.set(_key(database, "form", form_id), " ".join(names), ex=FORM_KEPT_S)

"""dead-letters: list the records that workers could not read, and send chosen ones again."""

import json
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from sellthrough.agent.settings import Servers
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.files.writing import replacing, split_ending
from sellthrough.analysis.wording import counted
from sellthrough.cli import options, terminal
from sellthrough.cli.options import Json, flags_of
from sellthrough.cli.output_files import writes
from sellthrough.cli.warning import warn
from sellthrough.client.cluster import Cluster
from sellthrough.errors import InvalidInput, printable, shown
from sellthrough.sale.times import rfc3339
from sellthrough.streams.reader import Reader
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.schemas import Schemas
from sellthrough.streams.tools.dead_letters.letter_file import as_text, letter_document, letter_line, read_mended
from sellthrough.streams.tools.dead_letters.letters import Group, Groups, Letter, Place, read_letters
from sellthrough.streams.tools.dead_letters.resending import Original, Plan, plan_resends, read_originals, send

VALUE_CHARS_SHOWN = 200
LETTERS_NAMED = 20


@dataclass(frozen=True)
class _Choice:
    """The letters at these places and those in these groups; or all, if neither is given."""

    places: frozenset[Place]
    groups: frozenset[str]

    async def letters(self, cluster: Cluster) -> AsyncIterator[Letter]:
        missing_places, missing_groups = set(self.places), set(self.groups)
        async with Reader(cluster) as reader:
            with terminal.progress("reading the dead letters", 1) as advance:
                async for letter in read_letters(reader, advance, warn):
                    if (
                        not (self.places or self.groups)
                        or letter.place in self.places
                        or letter.group_id in self.groups
                    ):
                        missing_places.discard(letter.place)
                        missing_groups.discard(letter.group_id)
                        yield letter
        if missing_places or missing_groups:
            which = f"at {min(missing_places)}" if missing_places else f"in the group {shown(min(missing_groups))}"
            raise InvalidInput(f"there is no dead letter {which}; `sellthrough dead-letters` lists them")


async def _originals(cluster: Cluster, letters: list[Letter]) -> list[Original]:
    async with Reader(cluster) as reader:
        with terminal.progress("reading the inputs", 1) as advance:
            return await read_originals(reader, letters, advance)


async def _grouped(cluster: Cluster, choice: _Choice, examples: int) -> list[Group]:
    groups = Groups(examples)
    async for letter in choice.letters(cluster):
        groups.add(letter)
    return groups.largest_first()


def _letters(count: int) -> str:
    return counted(count, "dead letter")


def _excerpt(value: bytes | None) -> str:
    if not value:
        return "(no value)" if value is None else "(empty)"
    text = as_text(value) or repr(value[: VALUE_CHARS_SHOWN + 1])
    return text if len(text) <= VALUE_CHARS_SHOWN else f"{text[:VALUE_CHARS_SHOWN]}... ({len(value):,} bytes)"


def _show_groups(groups: list[Group], prefix: str, as_json: bool) -> None:
    if as_json:
        documents = [
            {"group": group.id, "reason": group.reason, "count": group.count}
            | {"first_at": rfc3339(group.first_ms), "last_at": rfc3339(group.last_ms)}
            | {"letters": [letter_document(letter) for letter in group.examples]}
            for group in groups
        ]
        return print(json.dumps(documents, indent=2))
    for group in groups:
        print(printable(f"group {group.id}: {group.reason}"))
        print(f"  {_letters(group.count)}, from {rfc3339(group.first_ms)} to {rfc3339(group.last_ms)}")
        for letter in group.examples:
            print(printable(f"  {letter.place}  {letter.reason}{' (truncated)' if letter.truncated else ''}"))
            print(printable(f"    {_excerpt(letter.value)}"))
        left_out = group.count - len(group.examples)
        print(f"  and {left_out:,} more; --limit shows them\n" if left_out else "")
    print(f"{_letters(sum(group.count for group in groups))} under the prefix {prefix}")


async def _export(cluster: Cluster, choice: _Choice, path: Path) -> int:
    if split_ending(path) not in ((".jsonl", []), (".ndjson", [])):
        raise InvalidInput(f"--export writes JSON Lines, so the name {path.name} must end in .jsonl")
    count, truncated = 0, []
    with replacing(path) as part, part.open("wb") as file:
        async for letter in choice.letters(cluster):
            count += 1
            if letter.truncated:
                truncated.append(letter)
            else:
                file.write(letter_line(letter))
        if truncated:
            file.writelines(letter_line(original.letter) for original in await _originals(cluster, truncated))
    return count


def _refuse_unless_sound(plan: Plan, allows_acting_twice: bool) -> None:
    problems = [f"  {place}: {problem}" for place, problem in plan.problems.items()]
    advice = "mend them with --export FILE and --resend --from FILE, or choose others"
    if not (problems or allows_acting_twice):
        risky = [resend for resend in plan.resends if resend.may_act_twice]
        problems = [f"  {resend.original.letter.place}: {_excerpt(resend.value)}" for resend in risky]
        advice = (
            "these commands and refunds take effect now, even if they were given again meanwhile; "
            "check that they were not, and add --may-act-twice"
        )
    if problems:
        more = [f"  and {len(problems) - LETTERS_NAMED:,} more"] if len(problems) > LETTERS_NAMED else []
        raise InvalidInput("\n".join(["nothing was sent:", *map(printable, problems[:LETTERS_NAMED]), *more, advice]))


async def _plan(
    cluster: Cluster, choice: _Choice, mended: Mapping[Place, bytes], registry: RegistryAddress | None
) -> Plan:
    originals = await _originals(cluster, [letter async for letter in choice.letters(cluster)])
    return await plan_resends(cluster, originals, mended, Schemas(registry) if registry else None)


def _show_plan(plan: Plan, dry_run: bool, as_json: bool) -> None:
    documents = [
        {
            "place": str(resend.original.letter.place),
            "timestamp": resend.original.sent_ms,
            "event": msgspec.to_builtins(resend.event),
            "may_act_twice": resend.may_act_twice,
        }
        for resend in (plan.resends if as_json else plan.resends[:LETTERS_NAMED])
    ]
    if as_json:
        skipped = list(map(str, plan.already_resent))
        return print(json.dumps({"dry_run": dry_run, "resent": documents, "already_resent": skipped}, indent=2))
    for document in documents:
        caution = "  (needs --may-act-twice)" if dry_run and document["may_act_twice"] else ""
        print(printable(f"{document['place']}  {json.dumps(document['event'], ensure_ascii=False)}{caution}"))
    print(f"{'would resend' if dry_run else 'resent'} {_letters(len(plan.resends))}")
    if plan.already_resent:
        print(f"left out {len(plan.already_resent):,} that had been resent before")


@writes("export")
@flags_of(options.registry)
@flags_of(options.servers)
def dead_letters(
    servers: Servers,
    registry: RegistryAddress | None,
    place: Annotated[
        list[str] | None, typer.Option(metavar="TOPIC:PARTITION:OFFSET", help="Choose this letter. Repeat it for more.")
    ] = None,
    group: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Choose this group's letters. Repeat it for more.")
    ] = None,
    limit: Annotated[int, typer.Option(metavar="N", min=0, help="List each group's latest N letters.")] = 5,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE.jsonl", help="Write the chosen letters, or all, to be mended.")
    ] = None,
    resend: Annotated[bool, typer.Option("--resend", help="Send the chosen letters to their topics again.")] = False,
    mended_file: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="With --resend: send this file's mended letters.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="With --resend: check, and send nothing.")] = False,
    may_act_twice: Annotated[
        bool, typer.Option("--may-act-twice", help="With --resend: send commands and refunds too.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the records that workers could not read, by reason, or send some again."""
    cluster = servers.cluster
    choice = _Choice(frozenset(map(Place.parse, place or ())), frozenset(name.strip().lower() for name in group or ()))
    if not resend and (mended_file or dry_run or may_act_twice):
        raise InvalidInput("--from, --dry-run and --may-act-twice need --resend")
    if export and (resend or as_json):
        raise InvalidInput("--export goes with neither --resend nor --json")
    if export:
        return print(f"wrote {_letters(options.run(_export(cluster, choice, export)))} to {printable(str(export))}")
    if not resend:
        return _show_groups(options.run(_grouped(cluster, choice, limit)), cluster.prefix, as_json)

    if bool(mended_file) == bool(place or group):
        raise InvalidInput("--resend needs to be told which letters: by --place and --group, or else by --from FILE")
    mended = read_mended(mended_file, Reading(warn=warn)) if mended_file else {}
    plan = options.run(_plan(cluster, _Choice(frozenset(mended), frozenset()) if mended else choice, mended, registry))
    _refuse_unless_sound(plan, may_act_twice or dry_run)
    if plan.resends and not dry_run:
        with terminal.progress("resending", 1) as advance:
            options.run(send(cluster, plan.resends, advance))
    _show_plan(plan, dry_run, as_json)

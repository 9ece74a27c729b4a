"""check-policy: run the checks that the built-in policies pass."""

import json
import logging
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pkgutil import resolve_name
from typing import Annotated

import typer

from sellthrough.analysis import policy_checks
from sellthrough.cli.options import Json
from sellthrough.errors import InvalidInput, brief, shown
from sellthrough.sale.policy import Policies


def _load(name: str, policies: Policies) -> str:
    if ":" not in name:
        return policies.named(name.strip().lower()).name
    sys.path.append("")  # the current folder
    try:
        policy = resolve_name(name)
    except (Exception, SystemExit) as error:
        raise InvalidInput(f"{shown(name)} cannot be loaded as module:Class: {brief(error)}") from None
    return policies.add_own(policy)


def check_policy(
    name: Annotated[str, typer.Argument(help="A policy's name, or module:Class for one that is not installed.")],
    policy_options: Annotated[str | None, typer.Option(metavar="OPTIONS", help="Such as cut=0.02,floor=5.")] = None,
    as_json: Json = False,
) -> None:
    """Run the checks that the built-in policies pass. It needs no servers. Exits 1 on a failure."""
    logging.getLogger("sellthrough").setLevel(logging.ERROR)  # each failure is printed below
    with redirect_stdout(sys.stderr):  # a policy may print
        name = _load(name, policies := Policies())
        verdicts = list(
            policy_checks.check_policy(name, policies, {"policy_options": policy_options} if policy_options else {})
        )
    passed = all(verdict.status != "failed" for verdict in verdicts)
    if as_json:
        print(json.dumps({"policy": name, "passed": passed, "checks": list(map(asdict, verdicts))}, indent=2))
    else:
        for verdict in verdicts:
            sale = (f"{part} {json.dumps(given)}" for part in ("terms", "update") if (given := getattr(verdict, part)))
            print(f"{verdict.check}: {verdict.status}", *filter(None, [verdict.cause, *sale]), sep="; ")
        print("passed" if passed else "failed")
    raise typer.Exit(not passed)

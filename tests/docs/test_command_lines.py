"""Every command, flag and variable that the docs name exists, also in the examples that cannot be run here."""

import re
import shlex
from importlib.util import find_spec

import pytest
import typer

from sellthrough.cli.main import command_line
from tests.docs.pages import PAGES, blocks, code_spans
from tests.support.http import TOKENS
from tests.support.rig import ROOT

COMMANDS = typer.main.get_command(command_line()).commands
FLAGS = {
    name: {"--help"} | {flag for option in command.params for flag in option.opts + option.secondary_opts}
    for name, command in COMMANDS.items()
}
CLIENT_VARIABLES = {"SELLTHROUGH_GATEWAY", "SELLTHROUGH_TOKEN"}
VARIABLES = {option.envvar for command in COMMANDS.values() for option in command.params}
# Of no single command: kafka-acls, the benchmarks of shops and of cost, and `sellthrough` itself.
OTHER_FLAGS = {"--resource-pattern-type", "--shop", "--against", "--only", "--write-budgets", "--version"}

each_page = pytest.mark.parametrize("page", PAGES)


def shell_lines(page):
    for _, language, text in blocks(page):
        if language in ("sh", "console"):
            yield from (line.removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines())


def flags_in(text):
    return set(re.findall(r"(?<!\S)--[a-z][\w-]*", text))


@pytest.mark.parametrize(
    "line", sorted({line for page in PAGES for line in shell_lines(page) if line.startswith("sellthrough ")})
)
def test_the_parser_takes_the_line(line):
    _, name, *arguments = (word for word in shlex.split(line, comments=True) if word != "&")
    assert name in COMMANDS
    COMMANDS[name].make_context(name, arguments)  # raises for an unknown flag, a bad value or a missing argument


@each_page
def test_a_command_in_the_text_has_the_flags_that_it_is_given(page):
    for span in code_spans(page):
        name, *rest = span.removeprefix("sellthrough ").split()
        if span.startswith("sellthrough ") and name != "COMMAND":
            assert name in COMMANDS, span
        if name in COMMANDS:
            assert flags_in(" ".join(rest)) <= FLAGS[name], span
        elif name.startswith("--"):
            assert flags_in(span) <= OTHER_FLAGS.union(*FLAGS.values()), span


@each_page
def test_its_variables_are_read(page):
    named = set(re.findall(r"SELLTHROUGH_[A-Z_]+", (ROOT / page).read_text()))
    assert named - VARIABLES - CLIENT_VARIABLES - TOKENS.keys() == set()


@each_page
def test_its_make_targets_and_modules_exist(page):
    code = "\n".join([*code_spans(page), *shell_lines(page)])
    targets = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    assert set(re.findall(r"^make ([\w-]+)", code, re.MULTILINE)) - targets == set()
    modules = re.findall(r"(?:python -m |^(?=tests\.))([\w.]+)", code, re.MULTILINE)
    assert [module for module in modules if not find_spec(module)] == []


def test_the_table_of_commands_names_them_all():
    assert COMMANDS.keys() - set(code_spans("docs/configuration.md")) == set()

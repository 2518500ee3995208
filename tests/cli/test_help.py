"""`--help` groups the commands, and each command's help has examples that it accepts."""

import re
import shlex
import shutil

import pytest
import typer

from modelc.cli import GROUPS, app
from tests.helpers import SPECS, invoke

ROOT = typer.main.get_command(app)


def examples(name):
    shown = invoke(name, "--help").out.partition("  Examples:\n")[2].partition("\n\n")[0]
    return [shlex.split(line) for line in shown.splitlines()]


def test_every_command_stands_under_its_heading_with_a_whole_sentence():
    sections = dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", invoke("--help").out, re.MULTILINE))
    assert list(sections) == ["Options", *GROUPS]
    for heading, commands in GROUPS.items():
        rows = re.findall(r"^  (\w+) +(.*(?:\n   +.*)*)", sections[heading], re.MULTILINE)
        assert [(name, text.split()) for name, text in rows] == [
            (command.__name__, command.__doc__.splitlines()[0].split()) for command in commands
        ]


@pytest.mark.parametrize("name", [name for name, x in ROOT.commands.items() if not x.hidden])
def test_each_command_has_examples_that_parse(name):
    lines = examples(name)
    assert ["modelc", name] in [words[:2] for words in lines]
    for program, command, *arguments in lines:
        assert program == "modelc"
        parsed = ROOT.commands[command].make_context(command, arguments)
        if parsed.args:  # What `report` leaves to `fit`.
            ROOT.commands["fit"].make_context("fit", ["SPEC", "DATA", *parsed.args])


@pytest.mark.parametrize("name", ROOT.commands)
def test_help_lists_every_option(name):
    listed = re.findall(r"--[\w-]+", invoke(name, "--help").out.partition("\nOptions:")[2])
    flags = {flag for option in ROOT.commands[name].params for flag in option.opts}
    assert {flag for flag in flags if flag.startswith("--")} <= set(listed)


def test_the_first_examples_run_one_after_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SPECS / "seir.xml", tmp_path)
    for name in ("new", "run", "build"):
        for words in examples(name):
            assert invoke(*words[1:]).code == 0, words

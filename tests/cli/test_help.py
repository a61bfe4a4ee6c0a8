"""What a newcomer sees first: the help, the example files, and options in messages."""

import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from mecjax.cli.app import app
from mecjax.cli.messages import with_options

COMMANDS = get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example_that_runs(cli, name):
    shown = cli(name, "--help").out
    assert f"Example: mecjax {name}" in shown
    assert "<bool>" not in shown

    cli("examples")
    example = COMMANDS[name].help.partition("Example: mecjax ")[2]
    run = cli(*shlex.split(example))
    assert run.status == 0, run.notes


def test_the_examples_are_copied_and_an_edited_one_is_kept(cli, examples):
    cli("examples")
    for original in examples.iterdir():
        assert Path("examples", original.name).read_bytes() == original.read_bytes()

    Path("examples/book.csv").write_text("my own")
    Path("examples/log.csv").unlink()
    assert cli("examples").notes == "Wrote 1 file into examples/.\n"
    assert Path("examples/book.csv").read_text() == "my own"


@pytest.mark.parametrize(
    ("in_python", "in_a_shell"),
    [
        ("Give `min_n`.", "Give --min-n."),
        ("Give `min_n=20`.", "Give --min-n 20."),
        ("Give `scale='1..5'`.", "Give --scale 1..5."),
        ("Give `scale='Low|High'`.", 'Give --scale "Low|High".'),
        ("Give `scale='$1|$2'`.", "Give --scale '$1|$2'."),
        ("The answer `maybe` is no option.", "The answer `maybe` is no option."),
    ],
)
def test_a_command_spells_an_argument_as_its_option(in_python, in_a_shell):
    assert with_options(in_python, frozenset({"--min-n", "--scale"})) == in_a_shell

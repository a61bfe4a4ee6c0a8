"""The manual's examples run as written, and print what it shows."""

import doctest
import inspect
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import jax
import pytest
import typer

import mecjax
from mecjax.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return {page.name: found for page in PAGES if (found := pattern.findall(page.read_text()))}


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch, examples):
    data = Path(os.environ.get("MECJAX_DATA", "data")).resolve()
    shutil.copytree(examples, tmp_path / "examples")
    for path in data.glob("gss_p*"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", blocks("pycon"))
def test_python_sessions(page):
    test = doctest.DocTestParser().get_doctest("\n".join(blocks("pycon")[page]), {}, page, page, 0)
    assert doctest.DocTestRunner(optionflags=LOOSELY).run(test).failed == 0


@pytest.mark.parametrize("page", blocks("python"))
def test_scripts_pass_their_own_assertions(page):
    for script in blocks("python")[page]:
        assert "assert " in script
        with jax.numpy_dtype_promotion("standard"):  # optax needs it
            exec(script, {})


@pytest.mark.parametrize(
    "block",
    [block for found in blocks("console").values() for block in found],
    ids=lambda b: b[9:50],
)
def test_commands(block, cli, monkeypatch):
    command, _, shown = block.replace("\\\n", "").partition("\n")
    arguments = shlex.split(command.removeprefix("$ mecjax"))
    if "gss_p" in command and not Path(arguments[1]).exists():
        pytest.skip("the General Social Survey is not in MECJAX_DATA")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TTY_COMPATIBLE", "0")  # no bold headers
    monkeypatch.setenv("COLUMNS", "100")
    status, out, notes = cli(*arguments)
    shown = re.sub(r"\bcpu\b", jax.devices()[0].device_kind, shown)
    assert status == (2 if "error: " in shown else 0), notes
    assert shown.strip(". \n"), "an example shows what matters of its output"
    assert doctest.OutputChecker().check_output(shown, notes + out, LOOSELY), notes + out
    if "--plot" in arguments:
        assert Path(arguments[arguments.index("--plot") + 1]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_files_that_the_guide_for_contributors_names_exist():
    text = (ROOT / "docs" / "contributing.md").read_text()
    files = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("[mt]e*/**/*.py")]
    named = re.findall(r"`([\w/]+\.py)`", text)
    assert [
        name
        for name in named
        if not any(file.endswith(f"/{name}") or file == name for file in files)
    ] == []


def test_the_reference_has_every_name_argument_and_option():
    text = (ROOT / "docs" / "reference.md").read_text().replace("*, ", "")
    for module in (mecjax, mecjax.datasets, mecjax.spatial, mecjax.metric):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                public = (each for each in inspect.signature(value).parameters if each[0] != "_")
                assert f"{name}({', '.join(public)})`" in text
    for name in mecjax.measures.__all__:
        assert name in text
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`mecjax {name}" in text
        options = [o for parameter in command.params for o in parameter.opts if o.startswith("-")]
        assert [option for option in options if f"`{option}`" not in text] == []

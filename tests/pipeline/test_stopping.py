"""Faults end a command quickly and cleanly. Each test starts a process of its own."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest

from mecjax import scratch


def run(*arguments, shell="", **environment):
    command = ["sh", "-c", f'exec "$@" {shell}', "sh", sys.executable, "-m", "mecjax", *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, errors="replace", env=os.environ | environment
    )


@pytest.mark.posix
@pytest.mark.parametrize(
    ("output", "name"),
    [
        ("out.csv", "SIGINT"),
        ("out.parquet", "SIGINT"),
        ("out.parquet", "SIGTERM"),
        ("out.json", "SIGHUP"),
    ],
)
def test_a_signal_leaves_no_output(tmp_path, start, wait_for, output, name):
    number = signal.Signals[name]
    if signal.getsignal(number) == signal.SIG_IGN:
        pytest.skip("the tests themselves were started with this signal ignored")
    process = start("corpus", "--agents", "400", "--beta", "2", "-o", tmp_path / output)
    wait_for(lambda: any(path.stat().st_size for path in tmp_path.iterdir()))
    process.send_signal(number)
    notes = process.communicate(timeout=60)[1]
    assert (process.returncode, notes.splitlines()[2:]) == (128 + number, ["interrupted"])
    assert not list(tmp_path.iterdir())


@pytest.mark.posix
def test_a_signal_ends_a_call_that_never_returns_to_python(tmp_path):
    script = f"""
import hashlib, pathlib, sys, types
from mecjax import scratch
from mecjax.cli import start
def app(**_):
    with scratch.temporary(pathlib.Path({str(tmp_path)!r})):
        print(flush=True)
        hashlib.pbkdf2_hmac("sha1", b"", b"", 2**31 - 1)
sys.modules["mecjax.cli.app"] = types.SimpleNamespace(app=app)
start._GRACE_SECONDS = 0.1
start.main()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(0.1)
        process.terminate()
        assert process.wait(30) == 143
    assert not list(tmp_path.iterdir())


@pytest.mark.posix
def test_a_rerun_clears_what_a_killed_run_left_and_spares_a_running_one(cli, examples):
    Path(f".old{scratch.UNFINISHED}").touch()
    with scratch.temporary(Path()) as busy:
        assert run("score", examples / "ratings.csv", "-o", "out.csv").returncode == 0
        assert set(os.listdir()) == {"out.csv", busy.name}


@pytest.mark.posix
def test_closed_streams_and_a_console_without_unicode(examples):
    done = run("score", examples / "ratings.csv", shell=">&-")
    assert (done.returncode, done.stderr) == (
        2,
        "error: standard output is closed. Name a file with -o.\n",
    )
    assert run("score", examples / "ratings.csv", shell="2>&-").stdout.startswith("film,")
    done = run("survey", "--help", PYTHONIOENCODING="cp437")
    assert (done.returncode, "--items" in done.stdout) == (0, True)


def test_a_panic_of_the_parquet_reader_is_not_shown():
    script = """
import os, polars
from mecjax.cli import start
def scan(*_, **__):
    os.write(2, b"thread panicked")
    raise polars.exceptions.PanicException("bad page")
polars.scan_parquet = scan
start.main()
"""
    done = subprocess.run(
        [sys.executable, "-c", script, "score", "-"], input=b"PAR1\x15", capture_output=True
    )
    assert (done.returncode, done.stderr.decode()[:51]) == (
        2,
        "error: standard input: cannot read the Parquet file",
    )


@pytest.mark.posix
def test_a_damaged_entry_of_the_compilation_cache_is_replaced(tmp_path):
    pl.DataFrame({"a": [1, 2], "b": [2, 1]}).write_csv(tmp_path / "in.csv")
    arguments = [
        "survey",
        tmp_path / "in.csv",
        "--items",
        "a",
        "--scale",
        "1..2",
        "--joint",
        "--beta",
        "2",
        "--radius",
        "2",
    ]
    first = run(*arguments, XDG_CACHE_HOME=str(tmp_path))
    entries = list((tmp_path / "mecjax").glob("*-cache"))
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:20])
    again = run(*arguments, XDG_CACHE_HOME=str(tmp_path))
    assert (again.stdout, again.stderr) == (first.stdout, first.stderr)
    assert max(entry.stat().st_size for entry in entries if entry.exists()) > 20


def test_without_locks_a_leftover_goes_by_its_age(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    old, recent, busy = (tmp_path / f".{name}{scratch.UNFINISHED}" for name in "abc")
    old.touch()
    recent.touch()
    busy.mkdir()
    (busy / "part").touch()
    for path in (old, busy):
        os.utime(path, (time.time() - 3 * 24 * 3600,) * 2)
    scratch.clear_leftovers(tmp_path)
    assert set(tmp_path.iterdir()) == {recent, busy}

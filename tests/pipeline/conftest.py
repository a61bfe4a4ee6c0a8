import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest


@pytest.fixture
def parts(tmp_path, monkeypatch):
    """Write the folder `in`, and return its rows in order."""
    monkeypatch.chdir(tmp_path)

    def write(files, rows):
        counts = np.random.default_rng(0).integers(1, 200, (files * rows, 5), np.uint8)
        table = pl.DataFrame(counts, [f"r{i}" for i in range(1, 6)]).with_row_index("id")
        Path("in").mkdir()
        for i, part in enumerate(table.iter_slices(rows)):
            part.write_parquet(f"in/part-{i}.parquet")
        return table

    return write


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 200
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.005)

    return wait


@pytest.fixture
def start():
    """Start a command in a process of its own."""
    started = []

    def run(*arguments):
        command = [sys.executable, "-m", "mecjax", *arguments]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()

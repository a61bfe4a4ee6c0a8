import hashlib
import json
import os
import signal
import socket
from pathlib import Path

import polars as pl
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from mecjax.pipeline import cluster
from tests import oracle


def finished(folder="out"):
    """Each result's identity on disk, which changes if it is written again."""
    return {p.name: (p.stat().st_ino, p.stat().st_mtime_ns) for p in Path(folder).glob("*.parquet")}


def assert_like_the_local_run(cli, rows):
    assert cli("score", "in", "-o", "local.parquet").status == 0
    assert sorted(os.listdir("out")) == sorted(os.listdir("in"))
    result = pl.read_parquet("out/*.parquet").sort("id")
    assert result["id"].to_list() == list(range(rows))
    assert_allclose(result, pl.read_parquet("local.parquet"), rtol=1e-13)


def test_a_bad_partition_is_named_and_a_rerun_does_only_that(cli, parts):
    table, good = parts(3, 4), Path("in/part-1.parquet").read_bytes()
    Path("in/part-1.parquet").write_bytes(good[:100])
    error = cli("score", "in", "-o", "out").error
    assert "1 of 3 partitions failed" in error
    assert "part-1.parquet" in error
    kept = finished()
    assert set(kept) == {"part-0.parquet", "part-2.parquet"}

    Path("in/part-1.parquet").write_bytes(good)
    assert "2 of 3 partitions are finished" in cli("score", "in", "-o", "out").notes
    assert kept.items() < finished().items()
    expected = oracle.on_shares(table[:, 1:].to_numpy())
    assert_allclose(pl.read_parquet("out/*.parquet")["mec"], expected, rtol=1e-11)


def test_a_rerun_refuses_to_mix_results(cli, parts):
    table = parts(2, 4)
    assert cli("score", "in", "-o", "out").status == 0
    before = finished()
    assert (
        "other parameters: beta 1.15, not 2" in cli("score", "in", "-o", "out", "--beta", 2).error
    )
    assert "into the input" in cli("score", "in", "-o", "in/results").error
    table[:3].write_parquet("in/part-0.parquet")
    assert "the input has changed" in cli("score", "in", "-o", "out").error
    assert finished() == before


def stored(version, **settings):
    """A result as format version 1 stores it."""
    record = {
        "format_version": version,
        "input_sha256": hashlib.sha256(Path("in/part-0.parquet").read_bytes()).hexdigest(),
        "settings": {
            "columns": ["r1", "r2", "r3", "r4", "r5"],
            "positions": [1.0, 2.0, 3.0, 4.0, 5.0],
            "measures": ["mec", "mec_normalized", "consensus"],
            "alpha": 2.0,
            "beta": 1.15,
            "precision": "float64",
            "bootstrap": None,
            "keep_bins": False,
        }
        | settings,
    }
    Path("out").mkdir(exist_ok=True)
    metadata = {"mecjax": json.dumps(record)}
    pl.DataFrame({"id": [0]}).write_parquet("out/part-0.parquet", metadata=metadata)


def test_format_version_1_resumes_and_a_later_one_is_refused(cli, parts):
    parts(2, 1)
    stored(version=3)
    assert "format version 3. Upgrade" in cli("score", "in", "-o", "out").error
    stored(version=1)
    before = finished()
    assert cli("score", "in", "-o", "out").status == 0
    assert before.items() < finished().items()


@pytest.mark.parametrize(
    ("settings", "options", "why"),
    [
        (
            {"bootstrap": {"level": 0.9, "replicates": 1000, "seed": 0}},
            ["--ci", 0.9],
            "old intervals",
        ),
        ({"columns": ["r5", "r4", "r3", "r2", "r1"]}, ["--columns", "r5..r1"], "their numbers"),
    ],
)
def test_outdated_parts_of_version_1_are_scored_again(cli, parts, settings, options, why):
    table = parts(2, 1)
    stored(version=1, **settings)
    assert f"{why}, and are scored again" in cli("score", "in", "-o", "out", *options).notes
    expected = oracle.on_shares(table[:, 1:].to_numpy())
    assert_allclose(pl.read_parquet("out/*.parquet")["mec"], expected, rtol=1e-11)
    assert "2 of 2 partitions are finished" in cli("score", "in", "-o", "out", *options).notes


def test_the_decimal_mark_and_the_radius_are_recorded(cli):
    Path("in").mkdir()
    pl.DataFrame({"1": ["1,234"], "2": ["5"]}).write_parquet("in/a.parquet")
    pl.DataFrame({"1": ["0,5"], "2": ["5"]}).write_parquet("in/b.parquet")
    assert cli("score", "in", "-o", "out").status == 0
    assert pl.read_parquet("out/a.parquet")["n"].to_list() == [6.234]
    assert "decimal ,, not ." in cli("score", "in", "-o", "out", "--decimal", ".").error
    assert "radius 0" in cli("score", "in", "-o", "out", "--radius", 0.3).error


def test_every_file_of_a_folder_is_scored_or_named(cli, parts):
    table = parts(1, 2)
    Path("elsewhere").mkdir()
    table.write_parquet("elsewhere/more.parquet")
    Path("in/linked").symlink_to("../elsewhere")
    Path("elsewhere/back").symlink_to("../in")
    table.write_csv("in/late.csv")
    Path("in/_SUCCESS").touch()
    run = cli("score", "in")
    assert len(run.table) == 4
    assert all(name in run.notes for name in ("'late.csv'", "'_SUCCESS'", "'linked/back'"))
    table.with_columns(r6=1).write_parquet("in/part-1.parquet")
    assert "part-1.parquet: its bins are" in cli("score", "in", "-o", "out").error


def test_a_cluster_that_has_lost_its_workers_is_given_up(monkeypatch):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.5)
    with (
        LocalCluster(n_workers=0, processes=True, **options) as workers,
        Client(workers) as client,
        pytest.warns(RuntimeWarning, match="no worker left"),
        pytest.raises(ValueError, match="no worker came back"),
    ):
        list(cluster._as_completed(client, [client.submit(abs, -1)]))


def test_a_cluster_survives_an_interruption_and_a_killed_worker(cli, parts, start, wait_for):
    parts(400, 75)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as workers:
        command = ["score", "in", "-o", "out", "--cluster", workers.scheduler_address]
        interrupted = start(*command)
        wait_for(finished)
        interrupted.send_signal(signal.SIGINT)
        assert interrupted.wait(60) == 130
        kept = finished()

        resumed = start(*command)
        wait_for(lambda: len(finished()) > len(kept) + 4)
        busy = max(workers.scheduler.workers.values(), key=lambda w: len(w.processing)).address
        os.kill(next(n.pid for n in workers.workers.values() if n.worker_address == busy), 9)
        assert len(finished()) < 400
        assert resumed.wait(200) == 0, resumed.stderr.read()
    assert kept.items() < finished().items()
    assert_like_the_local_run(cli, 30_000)


def test_a_local_cluster(cli, parts, start):
    parts(3, 10)
    process = start("score", "in", "-o", "out", "--cluster", "local")
    assert (process.wait(200), len(process.stderr.readlines())) == (0, 1)
    assert_like_the_local_run(cli, 30)


def test_an_unreachable_scheduler(cli, parts, monkeypatch):
    parts(1, 1)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        error = cli("score", "in", "-o", "out", "--cluster", address).error
    assert f"cannot reach a Dask scheduler at {address}" in error
    assert not Path("out").exists()

import hashlib
import json
import os
import signal
import socket
from pathlib import Path

import numpy as np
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
    assert "Finished already: 2 of 3 partitions" in cli("score", "in", "-o", "out").notes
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
    """A result as an earlier format version stores it."""
    if version == 3:
        settings = {"prior": 0, "pool": None, "min_n": 0, "reading": {}} | settings
    if version >= 2:
        settings = {"decimal": None, "radius": 0, "ragged": False} | settings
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


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_an_earlier_format_resumes_and_a_later_one_is_refused(cli, parts, version):
    parts(2, 1)
    stored(version=7)
    assert "format version 7. Upgrade" in cli("score", "in", "-o", "out").error
    stored(version)
    before = finished()
    assert "prior 0, not 5" in cli("score", "in", "-o", "out", "--prior", 5).error
    assert cli("score", "in", "-o", "out").status == 0
    assert before.items() < finished().items()


BOOTSTRAP = {"bootstrap": {"level": 0.9, "replicates": 1000, "seed": 0}}


@pytest.mark.parametrize(
    ("version", "settings", "options", "why"),
    [
        (1, BOOTSTRAP, ["--ci", 0.9], "the old intervals"),
        (2, BOOTSTRAP, ["--ci", 0.9], "the old intervals"),
        (2, {"radius": 0.1}, ["--radius", 0.1], "scores with a radius"),
        (1, {"columns": ["r5", "r4", "r3", "r2", "r1"]}, ["--columns", "r5..r1"], "bins that"),
    ],
)
def test_corrected_parts_are_scored_again(cli, parts, version, settings, options, why):
    table = parts(2, 1)
    stored(version, **settings)
    assert f"1 partition again, because of {why}" in cli("score", "in", "-o", "out", *options).notes
    expected = oracle.on_shares(table[:, 1:].to_numpy())
    assert_allclose(pl.read_parquet("out/*.parquet")["mec"], expected, rtol=1e-11)
    assert "Finished already: 2 of 2 partitions" in cli("score", "in", "-o", "out", *options).notes


def test_parts_that_were_shrunk_by_one_fit_are_scored_again(cli, parts):
    parts(2, 1)
    stored(5, shrink=True)
    command = "score", "in", "--shrink", "-o"
    assert "again, because of scores that were shrunk by" in cli(*command, "out").notes
    cli(*command, "fresh")
    assert pl.read_parquet("out/*.parquet").equals(pl.read_parquet("fresh/*.parquet"))
    assert "Finished already: 2 of 2 partitions" in cli(*command, "out").notes


def test_a_folder_records_how_it_was_resampled(cli, parts):
    parts(2, 1)
    stored(3, **BOOTSTRAP)
    command = "score", "in", "--ci", 0.9, "-o"
    assert "'multinomial'" in cli(*command, "out", "--resampling", "poisson").error
    assert "Finished already: 1 of 2" in cli(*command, "out").notes
    assert cli(*command, "other", "--resampling", "poisson").status == 0
    assert "'poisson'" in cli(*command, "other").error


def test_a_prior_is_that_of_the_whole_folder_as_it_is_now(cli, parts):
    table = parts(2, 3)
    command = "score", "in", "-o", "out", "--prior", 500
    assert cli(*command).status == 0
    assert "Finished already: 2 of 2 partitions" in cli(*command).notes
    table[:1].write_parquet("in/part-2.parquet")
    assert "2 partitions again, because of the prior" in cli(*command).notes
    counts = pl.concat([table, table[:1]])[:, 1:].to_numpy().astype(float)
    expected = oracle.on_shares(counts + 500 * counts.sum(axis=0) / counts.sum())
    assert_allclose(pl.read_parquet("out/*.parquet")["mec"], expected, rtol=1e-11)
    assert "--top ranks the rows of all parts" in cli(*command, "--top", 2).error


def test_parts_of_text_are_scored_into_parquet_and_resume(cli, parts):
    table = parts(1, 4)
    Path("in/part-0.parquet").unlink()
    table[:2].write_csv("in/a.csv", separator=";")
    table[2:].write_ndjson("in/b.jsonl")
    assert cli("score", "in", "-o", "out").status == 0
    assert set(finished()) == {"a.csv.parquet", "b.jsonl.parquet"}
    expected = oracle.on_shares(table[:, 1:].to_numpy())
    assert_allclose(pl.read_parquet("out/*.parquet")["mec"], expected, rtol=1e-11)
    assert "Finished already: 2 of 2 partitions" in cli("score", "in", "-o", "out").notes


def test_the_decimal_mark_and_the_radius_are_recorded(cli):
    Path("in").mkdir()
    pl.DataFrame({"1": ["1,234"], "2": ["5"]}).write_parquet("in/a.parquet")
    pl.DataFrame({"1": ["0,5"], "2": ["5"]}).write_parquet("in/b.parquet")
    assert cli("score", "in", "-o", "out").status == 0
    assert pl.read_parquet("out/a.parquet")["n"].to_list() == [6.234]
    assert "decimal ,, not ." in cli("score", "in", "-o", "out", "--decimal", ".").error
    assert "radius 0" in cli("score", "in", "-o", "out", "--radius", 0.3).error


@pytest.mark.posix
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


@pytest.mark.posix
def test_a_cluster_survives_an_interruption_and_a_killed_worker(cli, parts, start, wait_for):
    parts(150, 200)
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
        assert len(finished()) < 150
        assert resumed.wait(200) == 0, resumed.stderr.read()
    assert kept.items() < finished().items()
    assert_like_the_local_run(cli, 30_000)


def test_a_survey_on_a_cluster_equals_that_of_one_process(cli):
    rng = np.random.default_rng(0)
    for wave in range(3):
        Path(f"in/wave={wave}").mkdir(parents=True)
        columns = {"film": rng.integers(0, 9, 900), "q": rng.integers(1, 6, 900)}
        pl.DataFrame(columns | {"w": rng.integers(1, 9, 900) / 4}).write_csv(
            f"in/wave={wave}/a.csv"
        )
    survey = ["survey", "in", "--items", "q", "--scale", "1..5", "--by", "film"]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, processes=True, **options) as workers:
        on_the_cluster = ["--cluster", workers.scheduler_address]
        for more in (["--ci", 0.9], ["--weight", "w", "--where", "wave=0,2"]):
            assert cli(*survey, *more, *on_the_cluster).table.equals(cli(*survey, *more).table)
        Path("in/wave=1/b.csv").write_text("film,q,w\n1,2,1\n1,2\n")
        assert "b.csv, line 3: 2 cells" in cli(*survey, *on_the_cluster).error
        assert "each respondent" in cli(*survey, "--joint", *on_the_cluster).error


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


def test_parts_without_an_interval_that_is_asked_for_are_scored_again(cli, parts):
    parts(2, 4)
    command = "score", "in", "-o", "out", "--ci", 0.9, "--replicates", 50
    assert cli(*command).status == 0
    assert "2 partitions again" in cli(*command, "--measures", "mec,mec_normalized,consensus").notes
    assert "consensus_low" in pl.read_parquet("out/*.parquet").columns


def test_parts_whose_bins_lay_at_numbers_in_mixed_units_are_scored_again(cli):
    Path("in").mkdir()
    Path("in/a.csv").write_text("2 hours,1 day,3 weeks\n5,1,4\n")
    command = "score", "in", "-o", "out", "--columns", "2 hours..3 weeks"
    assert cli(*command, "--positions", "2,1,3").status == 0
    assert "in different units" in cli(*command).notes
    assert_allclose(pl.read_parquet("out/*.parquet")["mec"], oracle.on_shares([[5, 1, 4]]))

"""A call loads only the libraries that it needs."""

import subprocess
import sys

from mecjax.measures.table import MEASURES


def modules_after(code):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_the_library_loads_no_table_plotting_or_cluster_library():
    loaded = modules_after("import mecjax; mecjax.mec, mecjax.score, mecjax.measures, mecjax.fit")
    assert "jax" in loaded
    assert not loaded & {"polars", "pandas", "matplotlib", "dask", "distributed", "typer"}


def test_small_jobs_never_import_jax(examples):
    commands = [
        f"score {examples}/ratings.csv --ci 0.9 --measures {','.join(MEASURES)}",
        f"compare {examples}/ratings.csv",
        f"survey {examples}/survey.csv --items trust --scale 0..99 --weight weight --ci 0.9",
        "tipping --masses 40,60 --from 1 --to 0.9",
    ]
    calls = "; ".join(f"assert not app({c.split()}, standalone_mode=False)" for c in commands)
    assert "jax" not in modules_after(f"from mecjax.cli.app import app; {calls}")


def test_help_does_not_import_jax():
    loaded = modules_after("from mecjax.cli.app import app; app(['score', '--help'])")
    assert "--columns" in loaded
    assert not loaded & {"jax", "polars", "numpy"}

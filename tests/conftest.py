import gc
import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import polars as pl
import pytest
from hypothesis import HealthCheck, settings
from typer.main import get_command

from mecjax.cli.app import app
from mecjax.defaults import is_accelerator
from mecjax.devices import engine

# Most tests spend their time in the compiler. With these flags it takes a fifth as long.
QUICK_COMPILING = [
    "--xla_backend_optimization_level=0",
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_cpu_parallel_codegen_split_count=1",
]

os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_num_cpu_devices", 8)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

gc.set_threshold(100_000)  # as the commands do
PROGRAM = get_command(app)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick-compiling", action="store_true", help="Turn XLA's optimizer off.")
    parser.addoption("--gpu-programs", action="store_true", help="Run tests/gpu_programs too.")


def pytest_configure(config):
    """Set up the environment, which pytest's workers and the tests' commands inherit."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        return
    cache = tempfile.TemporaryDirectory()  # the commands share it, and it starts empty
    config.add_cleanup(cache.cleanup)
    os.environ["XDG_CACHE_HOME"] = cache.name
    if config.getoption("--quick-compiling"):
        flags = " ".join(QUICK_COMPILING)
        if not xla_takes(flags):
            flags = " ".join(filter(xla_takes, QUICK_COMPILING))
        os.environ["XLA_FLAGS"] = flags


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and os.name != "posix":
        pytest.skip("it needs POSIX signals, locks, links or a shell")


def pytest_sessionfinish():
    """pytest ends with five collections of garbage, which take seconds over JAX's caches."""
    gc.collect()
    gc.freeze()


def xla_takes(flags):
    """Try flags in another process, as XLA aborts on one that its version lacks."""
    command = [sys.executable, "-c", "import jax; jax.devices('cpu')"]
    trial = subprocess.run(command, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True)
    return trial.returncode == 0


@pytest.fixture(autouse=True)
def one_device(monkeypatch):
    """Simulated devices share the cores, so only the tests of sharding and of GPU code use all."""
    if is_accelerator("cpu"):
        return
    local_devices = jax.local_devices
    monkeypatch.setattr(jax, "local_devices", lambda **which: local_devices(**which)[:1])


@pytest.fixture
def with_jax(monkeypatch):
    """Host functions run on JAX, however small the job."""
    monkeypatch.setattr(engine, "MOST_MASSES_ON_NUMPY", 0)


@pytest.fixture
def on_the_cpu():
    """For a test of the CPU's own program. All others run on the GPU, if there is one."""
    with jax.default_device(jax.devices("cpu")[0]):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """A list that gains an entry whenever XLA is asked for a program."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


class Run(NamedTuple):
    status: int
    out: str
    notes: str

    @property
    def table(self):
        assert self.status == 0, self.notes
        return pl.read_csv(io.StringIO(self.out), infer_schema_length=None)

    @property
    def error(self):
        assert (self.status, self.out) == (2, ""), self.notes
        assert sum(line.startswith("error: ") for line in self.notes.splitlines()) == 1
        return self.notes.partition("error: ")[2]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        status = PROGRAM.main(list(map(str, arguments)), standalone_mode=False)
        return Run(status or 0, *capsys.readouterr())

    return run


@pytest.fixture
def examples():
    return Path(__file__).parents[1] / "examples"

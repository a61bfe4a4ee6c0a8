"""`python -m benchmarks [PART ...]` prints the tables of docs/benchmarks.md."""

import argparse
import platform

import jax

from benchmarks.accuracy import accuracy
from benchmarks.agents import agents
from benchmarks.commands import streaming, surveys
from benchmarks.compiling import compiling
from benchmarks.cores import cores
from benchmarks.fitting import fitting
from benchmarks.gpu import gpu
from benchmarks.gpu_programs import gpu_programs
from benchmarks.gradients import gradients
from benchmarks.jobs import jobs
from benchmarks.kernels import corpus, curves, points, shapes
from benchmarks.logs import logs
from benchmarks.progress import progress
from benchmarks.space import radius, space
from benchmarks.startup import crossover, startup
from benchmarks.tau import tau
from mecjax import defaults
from mecjax.backends.startup import start_jax

PARTS = {
    part.__name__: part
    for part in (
        corpus,
        shapes,
        progress,
        compiling,
        jobs,
        cores,
        gpu,
        gpu_programs,
        points,
        accuracy,
        gradients,
        fitting,
        tau,
        radius,
        agents,
        space,
        startup,
        crossover,
        surveys,
        logs,
        streaming,
        curves,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, all")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    start_jax()  # so that the commands that are timed find room on a GPU
    device = jax.devices()[0].device_kind
    versions = f"jax {jax.__version__}, Python {platform.python_version()}"
    print(f"{versions}, {device}, {defaults.cores()} cores\n")
    for name in names:
        print(f"## {name}: {PARTS[name].__doc__}\n", flush=True)
        PARTS[name]()

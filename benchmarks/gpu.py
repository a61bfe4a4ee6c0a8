"""Time the kernels, the jobs and the commands on the GPU at hand."""

import os
import subprocess

import jax

from benchmarks.gpu_jobs import command_rows, job_rows
from benchmarks.gpu_kernels import agent_rows, kernel_rows
from experiments.output import print_table
from mecjax.defaults import is_accelerator


def gpu() -> None:
    """On the GPU at hand, beside the same machine's CPU. The variable SCALE shrinks all sizes."""
    if not is_accelerator(jax.default_backend()):
        print("JAX finds no GPU here.\n")
        return
    scale = float(os.environ.get("SCALE", 1))
    commit = subprocess.run(
        ["git", "describe", "--always", "--dirty"], capture_output=True, text=True
    )
    print(f"Commit {commit.stdout.strip()}, at {scale:.2g} of the stated sizes.\n")

    print_table(["ps a row", "`mec`", "on the CPU", "textbook", "CUDA"], kernel_rows(scale))
    header = ["ms, with the gradient", "`polarization`", "on the CPU", "`bins=101`", "the variance"]
    print_table(header, agent_rows(scale))
    print_table(["job", "GPU", "CPU", "times as fast"], job_rows(scale))
    print_table(["`mecjax`", "first: GPU", "CPU", "later: GPU", "CPU"], command_rows(scale))

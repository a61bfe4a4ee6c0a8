"""Count the kernels, loops and bytes of programs that are compiled for an A100."""

import math
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax

import mecjax
from benchmarks.gpu_compiler import compiled_for_a_gpu
from experiments.output import print_table

ROWS = 2**20

_ROOT = Path(__file__).parents[1]

Shape = tuple[int, ...]


def _cases() -> Iterator[tuple[str, Callable[..., Any], list[Shape], str]]:
    def traced(masses: Any, alpha: Any, beta: Any) -> Any:
        return mecjax.mec(masses, alpha=alpha, beta=beta)

    gradient = jax.value_and_grad(lambda masses: mecjax.mec(masses).sum())
    for bins in (5, 7, 11, 16):
        yield f"{bins} bins", mecjax.mec, [(ROWS, bins)], "float32"
        yield f"{bins} bins, `vmap`", jax.vmap(mecjax.mec), [(ROWS, bins)], "float32"
    yield "16 bins, α = 1.6", partial(mecjax.mec, alpha=1.6), [(ROWS, 16)], "float32"
    uneven = partial(mecjax.mec, positions=[i * (i + 8) for i in range(16)])
    yield "16 uneven bins", uneven, [(ROWS, 16)], "float32"
    for bins in (5, 11):
        yield f"{bins} bins, value and gradient", gradient, [(ROWS, bins)], "float32"
    yield "5 bins, α and β traced", traced, [(ROWS, 5), (), ()], "float32"
    yield "5 bins, float64", mecjax.mec, [(ROWS, 5)], "float64"
    for beta in (1, 2, 3):
        yield f"5 bins, β = {beta}", partial(mecjax.mec, beta=beta), [(ROWS, 5)], "float32"
    for rival in (mecjax.measures.esteban_ray, mecjax.measures.van_der_eijk):
        yield f"5 bins, `{rival.__name__}`", rival, [(ROWS, 5)], "float32"
    for bins in (16, 64):
        yield f"{bins} per-row positions", mecjax.mec, [(ROWS, bins)] * 2, "float32"
    for bins in (17, 21, 101):
        yield f"{bins} bins", mecjax.mec, [(ROWS, bins)], "float32"
    yield "a million points, for each", mecjax.mec, [(ROWS,)], "float32"
    for name, bins_of_agents in {"": None, ", `bins=101`": 101}.items():
        of_agents = jax.value_and_grad(partial(mecjax.polarization, bins=bins_of_agents))
        yield f"the gradient of a million agents{name}, for each", of_agents, [(ROWS,)], "float32"


def _size(types: str) -> int:
    """The bytes of all arrays that a piece of HLO text names."""
    found = re.findall(r"\b(?:pred|[a-z](\d+))\[([\d,]*)\]", types)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", s))) for bits, s in found
    )


def _counts(text: str) -> tuple[int, int, int, float]:
    """Kernels that pass over the rows, loops, branches, and those kernels' bytes for a row."""
    signatures = dict(re.findall(r"^%(\S+) (\(.*) \{$", text, re.MULTILINE))
    launched = re.findall(r" fusion\(.*?calls=%([\w.\-]+)", text)
    moved = [size for name in launched if (size := _size(signatures[name]) / ROWS) > 0.25]
    return len(moved), text.count(" while("), text.count(" conditional("), sum(moved)


def gpu_programs() -> None:
    """Compiled for an A100, and never run. Every loop's body and every branch counts once."""
    subprocess.run(["make", "--silent", "gpu-compiler"], cwd=_ROOT, check=True)
    # JAX looks for plug-ins only as it starts.
    settings = os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": "build/gpu-compiler"}
    subprocess.run([sys.executable, "-m", __name__], cwd=_ROOT, env=settings, check=True)


def _print_counts() -> None:
    rows = []
    for name, function, shapes, dtype in _cases():
        with jax.enable_x64(dtype == "float64"):
            arguments = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
            ends = jax.tree.leaves([arguments, jax.eval_shape(function, *arguments)])
            *counts, moved = _counts(compiled_for_a_gpu(function, *arguments).as_text() or "")
        least = sum(end.size * end.dtype.itemsize for end in ends) / ROWS
        rows.append([name, *counts, f"{moved:,.0f}", f"{least:,.0f}"])
    print_table(["work", "kernels", "loops", "branches", "bytes a row", "the least"], rows)


if __name__ == "__main__":
    _print_counts()

"""Bisection written by hand in CUDA: a row to a thread, with the hardware's fast powers."""

from collections.abc import Callable

import jax
import numpy as np

_THREADS_A_BLOCK = 256

# By the dtype: its name in C, the steps of bisection, and the function for a power.
_FORMS = {"float32": ("float", 24, "__powf"), "float64": ("double", 53, "pow")}

_KERNEL = """
extern "C" __global__ void bisect(const T* masses, T* values, long long rows) {
  long long row = blockIdx.x * (long long)blockDim.x + threadIdx.x;
  if (row >= rows) return;
  T weights[BINS], low = 0, width = 1, value = 0;
  #pragma unroll
  for (int i = 0; i < BINS; i++) weights[i] = masses[row * BINS + i] * masses[row * BINS + i];
  for (int step = 0; step < STEPS; step++) {
    width /= 2;
    T slope = 0;
    #pragma unroll
    for (int i = 0; i < BINS; i++) {
      T gap = low + width - i / T(BINS - 1);
      slope += weights[i] * copysign(POWER(abs(gap), T(0.15)), gap);
    }
    if (slope < 0) low += width;
  }
  #pragma unroll
  for (int i = 0; i < BINS; i++)
    value += weights[i] * POWER(abs(low + width / 2 - i / T(BINS - 1)), T(1.15));
  values[row] = value;
}
"""


def kernel_source(bins: int, dtype: str) -> str:
    """Return the kernel for α = 2 and β = 1.15, on that many even bins."""
    kind, steps, power = _FORMS[dtype]
    macros = {"T": kind, "BINS": bins, "STEPS": steps, "POWER": power}
    return "".join(f"#define {name} {value}\n" for name, value in macros.items()) + _KERNEL


def cuda_bisection(masses: jax.Array, calls: int) -> Callable[[], None]:
    """Return a function that scores the rows that many times, and waits. It needs CuPy."""
    import cupy

    rows, bins = masses.shape
    source = kernel_source(bins, masses.dtype.name)
    kernel = cupy.RawKernel(source, "bisect", options=("--use_fast_math",))
    arguments = cupy.from_dlpack(masses), cupy.empty(rows, masses.dtype), np.int64(rows)

    def score() -> None:
        for _ in range(calls):
            kernel((rows // _THREADS_A_BLOCK + 1,), (_THREADS_A_BLOCK,), arguments)
        cupy.cuda.Device().synchronize()

    return score

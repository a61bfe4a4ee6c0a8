"""What derivatives cost."""

import jax
import jax.numpy as jnp

import mecjax
from benchmarks.measure import duration, megabytes, timed, working_memory
from experiments.dynamics import Society, bounded_confidence, trajectory, two_camps
from experiments.output import print_table


def gradients() -> None:
    """Value and gradient beside the value alone, under `jit`; and 50 steps of dynamics."""
    arguments = [
        jnp.asarray(value, jnp.float32) for value in (mecjax.datasets.corpus() / 100, 2, 1.15)
    ]

    def total(masses: jax.Array, alpha: jax.Array, beta: jax.Array) -> jax.Array:
        return mecjax.mec(masses, alpha=alpha, beta=beta).sum()

    value = timed(jax.jit(total), *arguments).seconds
    rows = [["the value alone", duration(value), "1.00"]]
    for name, wanted in {"masses": (0,), "α and β": (1, 2), "masses, α and β": (0, 1, 2)}.items():
        seconds = timed(jax.jit(jax.value_and_grad(total, wanted)), *arguments).seconds
        rows.append([f"with the gradient for {name}", duration(seconds), f"{seconds / value:.2f}"])
    print_table(["the corpus, float32", "time", "ratio"], rows)

    def loss(treatment: jax.Array, society: Society) -> jax.Array:
        return mecjax.polarization(trajectory(bounded_confidence, society, treatment)[-1])

    gradient = jax.jit(jax.value_and_grad(loss))

    def run(society: Society) -> object:
        return gradient(jnp.zeros_like(society.opinions), society=society)

    sizes = []
    for society in map(two_camps, (10_000, 100_000)):
        sizes.append(
            (len(society.speakers), timed(run, society).seconds, working_memory(run, society))
        )
    rows = [[f"{edges:,}", duration(seconds), megabytes(size)] for edges, seconds, size in sizes]
    rows.append([f"× {large / small:.1f}" for small, large in zip(*sizes, strict=True)])
    print_table(["directed edges", "gradient through 50 steps", "memory"], rows)

"""Whether a job runs on JAX or on NumPy.

JAX is several times as fast, but takes seconds to load and to compile. So a small job runs on
NumPy. The choice depends on the call and on the size of its input. It never depends on earlier
calls, so the same call always gives the same bits.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jax.sharding import Mesh

# From this many masses on, a whole process ends sooner on JAX: `python -m benchmarks crossover`.
# A GPU does not lower that, as it takes longer to start and to compile for.
MOST_MASSES_ON_NUMPY = 25_000_000

# A measure that compares all pairs of this many bins takes NumPy as long as MEC does.
_PAIRWISE_BINS_PER_MEC = 10


@dataclass(frozen=True)
class Engine:
    """Says where a job runs. Making one does not import JAX.

    Attributes:
        device: The kind of device that the user named, "cpu" or "gpu". Either means JAX.
        always_jax: Run on JAX however small the job is.
        rows: The rows of the whole job, as far as they are known, if it comes in batches.
    """

    device: str | None = None
    always_jax: bool = False
    rows: float = 0

    def __post_init__(self) -> None:
        if self.device not in (None, "cpu", "gpu"):
            raise ValueError(f"device must be 'cpu' or 'gpu', got {self.device!r}")

    def uses_jax(self, rows: float, bins: int, *, pairwise: bool = False) -> bool:
        """Say whether a batch runs on JAX. A `pairwise` one compares every two bins."""
        if self.always_jax or self.device is not None:
            return True
        masses = max(rows, self.rows) * bins
        if pairwise:
            masses *= max(1, bins / _PAIRWISE_BINS_PER_MEC)
        return masses > MOST_MASSES_ON_NUMPY

    def mesh(self) -> "Mesh":
        """Return the devices on which JAX does the job. This starts JAX."""
        from mecjax.devices.mesh import mesh_of

        return mesh_of(self.device)

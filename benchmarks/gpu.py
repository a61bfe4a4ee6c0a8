"""The programs that a GPU would run. They are compiled in an environment of their own."""

import subprocess
import sys
from pathlib import Path

import jax

_ROOT = Path(__file__).parents[1]
_ENVIRONMENT = _ROOT / "build" / f"cuda-{jax.__version__}"


def gpu() -> None:
    """Compiled for an A100, and never run. It installs a 400 MB plug-in, and needs `ptxas`."""
    python, ready = _ENVIRONMENT / "bin" / "python", _ENVIRONMENT / "ready"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        plug_in = f"jax[cuda13-local]=={jax.__version__}"
        wanted = [plug_in, "jaxtyping", "matplotlib", "typing-extensions"]
        subprocess.run([python, "-m", "pip", "install", "--quiet", *wanted], check=True)
        ready.touch()
    done = subprocess.run([python, "-m", "benchmarks.gpu_programs"], cwd=_ROOT)
    if done.returncode:
        print("Compiling for the GPU failed. Is the CUDA toolkit's ptxas on the PATH?\n")

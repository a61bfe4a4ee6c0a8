"""What JAX is told about a GPU's memory when mecjax starts it."""

import os
import subprocess
import sys

import pytest

SETTING = "XLA_PYTHON_CLIENT_PREALLOCATE"

# JAX's plug-in for CUDA reads the setting at this point too.
PLUGIN = f"""
import os

def initialize():
    print(os.environ.get("{SETTING}"))
"""

SCORE = "mecjax.score([1, 2], measures='mean', device='cpu')"


@pytest.mark.parametrize(
    ("script", "users_settings", "seen_by_jax"),
    [
        (SCORE, {}, "false"),
        ("mecjax.measures.mean([1, 2])", {}, "false"),
        (SCORE, {SETTING: "true"}, "true"),
        (SCORE, {"XLA_CLIENT_MEM_FRACTION": ".5"}, "None"),
        (f"mecjax.mec, mecjax.score; import jax; jax.devices(); {SCORE}", {}, "None"),
    ],
)
def test_no_memory_is_set_aside_unless_the_user_starts_or_sets_up_jax(
    script, users_settings, seen_by_jax, tmp_path
):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "mock.py").write_text(PLUGIN)
    settings = {name: value for name, value in os.environ.items() if name != SETTING}
    settings |= users_settings | {"PYTHONPATH": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    code = f"import os, mecjax; {script}; print(os.environ.get('{SETTING}'))"
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert done.stdout.split() == [seen_by_jax, str(users_settings.get(SETTING))], done.stderr

import pytest

from benchmarks.gpu_compiler import has_gpu_compiler


def pytest_runtest_setup(item):
    """Only `make test-gpu-programs` runs the tests of this folder, as they take minutes."""
    if not item.config.getoption("--gpu-programs"):
        pytest.skip("make test-gpu-programs runs it")
    assert has_gpu_compiler(), "JAX's plug-in for CUDA 13 is not on the path"

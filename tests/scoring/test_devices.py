import re

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.scoring import devices

pytestmark = pytest.mark.accelerator

ANSWERS = pl.DataFrame({"q": np.arange(210) % 5, "g": np.arange(210) % 3, "w": np.arange(210.0)})
SURVEY = {"scale": "0..4", "by": "g", "ci": 0.9, "measures": "mec"}

EXPERTS = mecjax.datasets.experts()
MANY_ROWS = np.random.default_rng(0).integers(1, 99, (200_003, 5))
GRID = {"alphas": [1, 2], "betas": np.linspace(1, 3, 7)}

WORK = {
    "score": lambda device: mecjax.score(MANY_ROWS, device=device)["mec"],
    "grid_search": lambda device: mecjax.grid_search(*EXPERTS, **GRID, device=device).tau,
    "fit": lambda device: mecjax.fit(*EXPERTS, loss="squared", init=(2, 2), device=device).path[:9],
    "bootstrap": lambda device: mecjax.survey(ANSWERS, "q", **SURVEY, device=device)["mec_low"],
    "weighted bootstrap": lambda device: mecjax.survey(
        ANSWERS, "q", **SURVEY, weight="w", device=device
    )["mec_low"],
}


@pytest.mark.parametrize("work", WORK)
def test_eight_devices_each_do_their_part_and_match_numpy(work, monkeypatch):
    sharded, calls = devices.sharded, []

    def watched(*key):
        def call(*arguments):
            result = sharded(*key)(*arguments)
            if len(calls) < 2:
                program = sharded(*key).lower(*arguments).compile().as_text()
                calls.append((jax.tree.leaves(result), program))
            return result

        return call

    with monkeypatch.context() as patch:
        patch.setattr(jax, "local_devices", lambda backend: jax.devices(backend))
        patch.setattr(devices, "sharded", watched)
        on_eight = WORK[work]("cpu")
    assert calls
    for results, program in calls:
        assert not re.search("all-reduce|all-gather|all-to-all|collective-permute", program)
        for result in results:
            parts = {shard.device: 8 * len(shard.data) for shard in result.addressable_shards}
            assert parts == dict.fromkeys(jax.devices("cpu"), len(result))
    assert_allclose(on_eight, WORK[work](None), rtol=1e-13)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_missing_gpu_is_an_error_with_the_install_hint(cli, examples):
    with pytest.raises(ValueError, match=r"GPU was asked for.*\[cuda\]"):
        mecjax.score([1, 2], device="gpu")
    assert "[cuda]" in cli("score", examples / "ratings.csv", "--device", "gpu").error

import re

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.scoring import devices, routes

ANSWERS = pl.DataFrame({"q": np.arange(210) % 5, "g": np.arange(210) % 3, "w": np.arange(210.0)})
SURVEY = {"scale": "0..4", "by": "g", "ci": 0.9, "measures": "mec"}

WORK = {
    "score": lambda: mecjax.score(
        np.random.default_rng(0).integers(1, 99, (200_003, 5)), device="cpu"
    )["mec"],
    "grid_search": lambda: (
        mecjax.grid_search(
            *mecjax.datasets.experts(), alphas=[1, 2], betas=np.linspace(1, 3, 7), device="cpu"
        ).tau
    ),
    "fit": lambda: mecjax.fit(*mecjax.datasets.experts(), loss="squared", init=(2, 2)).path[:9],
    "bootstrap": lambda: mecjax.survey(ANSWERS, "q", **SURVEY, device="cpu")["mec_low"],
    "weighted bootstrap": lambda: mecjax.survey(ANSWERS, "q", **SURVEY, weight="w", device="cpu")[
        "mec_low"
    ],
}


@pytest.mark.parametrize("work", WORK)
def test_four_devices_each_do_their_part_and_match_numpy(work, monkeypatch):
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
        patch.setattr(routes, "prefers_jax", lambda *_: True)
        on_four = WORK[work]()
    assert calls
    for results, program in calls:
        assert not re.search("all-reduce|all-gather|all-to-all|collective-permute", program)
        for result in results:
            parts = {shard.device: 4 * len(shard.data) for shard in result.addressable_shards}
            assert parts == dict.fromkeys(jax.devices("cpu"), len(result))
    monkeypatch.setattr(routes, "prefers_jax", lambda *_: False)
    assert_allclose(on_four, WORK[work](), rtol=1e-13)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_missing_gpu_is_an_error_with_the_install_hint(cli, examples):
    with pytest.raises(ValueError, match=r"GPU was asked for.*\[cuda\]"):
        mecjax.score([1, 2], device="gpu")
    assert "[cuda]" in cli("score", examples / "ratings.csv", "--device", "gpu").error

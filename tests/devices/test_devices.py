import math
import re
from collections import defaultdict
from itertools import combinations
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from jax.sharding import NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import mecjax
from mecjax.defaults import is_accelerator
from mecjax.devices import chunks, runner
from mecjax.devices.engine import Engine
from mecjax.devices.mesh import mesh_of
from mecjax.fitting.grid import tau_in_cells
from mecjax.fitting.study import Histograms, chosen, rated
from mecjax.scoring import corpus
from mecjax.scoring.scorer import Scorer
from tests import oracle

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


@pytest.fixture
def use_devices(monkeypatch):
    def use(count):
        monkeypatch.setattr(jax, "local_devices", lambda backend: jax.devices("cpu")[:count])

    return use


class Call(NamedTuple):
    program: jax.stages.Wrapped
    rows: object
    shared: object
    results: list


@pytest.fixture
def calls(monkeypatch):
    """A list that gains an entry for each chunk that the devices are given."""
    sharded, seen = runner.sharded, []

    def watched(*key):
        def call(rows, shared):
            results = sharded(*key)(rows, shared)
            seen.append(Call(sharded(*key), rows, shared, jax.tree.leaves(results)))
            return results

        return call

    monkeypatch.setattr(runner, "sharded", watched)
    return seen


@pytest.mark.parametrize("work", WORK)
def test_eight_devices_each_do_their_part_and_match_numpy(work, use_devices, calls):
    use_devices(8)
    on_eight = WORK[work]("cpu")
    assert calls
    for program, rows, shared, results in calls[:2]:
        with jax.enable_x64(True), jax.set_mesh(results[0].sharding.mesh):
            text = program.lower(rows, shared).compile().as_text()
        assert not re.search("all-reduce|all-gather|all-to-all|collective-permute", text)
        for result in results:
            parts = {shard.device: 8 * len(shard.data) for shard in result.addressable_shards}
            assert parts == dict.fromkeys(jax.devices("cpu"), len(result))
    use_devices(1)
    assert_allclose(on_eight, WORK[work](None), rtol=1e-13)


def masses_of(call):
    """They are the first array of a chunk that `score` sends."""
    return jax.tree.leaves(call.rows)[0]


def numbered_rows(count):
    """Rows of two bins, each with its number, from 1, as its first mass."""
    return np.column_stack([np.arange(1.0, count + 1), np.ones(count)])


@pytest.mark.parametrize("count", [8, 1001, 100_003, 524_289, 1_100_000])
def test_each_device_gets_real_rows_and_little_padding(count, use_devices, calls):
    use_devices(8)
    scores = mecjax.score(numbered_rows(count), measures="emd", device="cpu")["emd"]
    assert_allclose(scores, 1 / np.arange(2, count + 2), rtol=1e-12)

    sent = defaultdict(list)
    for call in calls:
        for shard in masses_of(call).addressable_shards:
            sent[shard.device].append(np.asarray(shard.data)[:, 0])
    real_rows = [len(np.unique(np.concatenate(chunks))) for chunks in sent.values()]
    assert len(real_rows) == 8
    assert min(real_rows) == count // 8
    least_chunk = 100_000
    assert sum(len(masses_of(call)) for call in calls) <= max(2 * count, least_chunk)


def test_counts_of_rows_share_a_few_shapes(use_devices):
    use_devices(8)
    mesh = mesh_of("cpu")
    counts = np.geomspace(1, 1e10, 2000).astype(int)
    chunk_rows = np.array([8 * chunks.pace_for(mesh, count, 5).rows for count in counts])
    sent = np.ceil(counts / chunk_rows) * chunk_rows
    assert len(set(chunk_rows)) <= 4
    assert (sent <= np.maximum(2 * counts, 40_000)).all()


def test_a_few_runs_of_a_fit_are_not_padded_to_hundreds(use_devices, calls):
    use_devices(8)
    mecjax.fit(*EXPERTS, loss="squared", init=(2, 2), device="cpu")
    assert max(len(call.results[0]) for call in calls) <= 4 * 8


@pytest.mark.optimized
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_scores_do_not_depend_on_the_number_of_devices(precision, use_devices):
    results = set()
    for count in (1, 3, 8):
        use_devices(count)
        results.add(mecjax.score(MANY_ROWS, device="cpu", precision=precision)["mec"].tobytes())
    assert len(results) == 1


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_a_missing_gpu_is_an_error_with_the_install_hint(cli, examples):
    with pytest.raises(ValueError, match=r"GPU was asked for.*\[cuda\]"):
        mecjax.score([1, 2], device="gpu")
    assert "[cuda]" in cli("score", examples / "ratings.csv", "--device", "gpu").error


ROWS = np.random.default_rng(1).integers(0, 4, (4000, 5)).astype(np.float32) + np.eye(5)[2]
ROWS[::7] = [0, 9, 0, 0, 0]
OWN_POSITIONS = np.random.default_rng(2).random((4000, 5), np.float32)


def placed(array, how):
    if how == "one device":
        return jax.device_put(array, jax.devices("cpu")[5])
    mesh = jax.make_mesh((4,), ("people",), devices=jax.devices("cpu")[:3:-1])
    return jax.device_put(array, NamedSharding(mesh, PartitionSpec(*how)))


@pytest.fixture
def pulled(monkeypatch):
    """A list of the sizes of the JAX arrays with a row of bins that NumPy is asked to read."""
    sizes = []

    def watched(convert):
        def call(value, *arguments, **options):
            if isinstance(value, jax.Array) and value.ndim > 1:
                sizes.append(value.size)
            return convert(value, *arguments, **options)

        return call

    monkeypatch.setattr(np, "asarray", watched(np.asarray))
    monkeypatch.setattr(np, "array", watched(np.array))
    return sizes


@pytest.mark.parametrize("how", ["one device", ["people"], [None]], ids=str)
def test_a_jax_array_is_scored_on_its_own_devices(how, calls, pulled):
    masses = placed(ROWS.astype(np.float32), how)
    scores = mecjax.score(masses, measures="emd")["emd"]
    assert not pulled
    assert all(call.results[0].devices() == masses.devices() for call in calls)
    assert_allclose(scores, mecjax.score(ROWS, measures="emd")["emd"], rtol=1e-13)


@pytest.mark.parametrize(
    ("masses", "positions", "options"),
    [
        (ROWS.astype(np.int32).reshape(8, 500, 5), None, {"prior": 2.5}),
        (ROWS.astype(jnp.bfloat16), [0.5, 0, 1, 0.5, 0], {}),
        (ROWS > 0, [3, 1, 2, 0, 4], {"alpha": [[1.0], [2.0]]}),
        (np.ones(5, np.int32), OWN_POSITIONS, {"precision": "float32"}),
    ],
    ids=["a prior", "repeated positions", "many alphas", "own positions"],
)
def test_jax_arrays_of_every_form_stay_and_score_as_numpys_do(masses, positions, options, pulled):
    options |= {"measures": "mec", "beta": 2}
    expected = mecjax.score(masses, positions, **options)["mec"]
    masses = placed(masses, ["people"] if masses.ndim > 1 else "one device")
    if np.ndim(positions) > 1:
        positions = placed(positions, ["people"])
    with jax.set_mesh(jax.make_mesh((2,), ("another",), devices=jax.devices("cpu")[:2])):
        scores = mecjax.score(masses, positions, **options)["mec"]
    assert not pulled
    assert_allclose(scores, expected, rtol=1e-5 if "precision" in options else 1e-13)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.nan, "the value is missing"), (np.inf, "inf is not"), (-2, "-2 is neg")],
)
def test_a_bad_cell_of_a_jax_array_is_named_where_it_lies(value, cause, pulled):
    masses = ROWS.astype(np.float32)
    masses[3001, 4] = value
    with pytest.raises(ValueError, match=f"masses, row 3001, bin 4: {cause}"):
        mecjax.score(placed(masses, ["people"]), measures="emd")
    assert not pulled


def test_an_empty_row_of_a_jax_array_is_named():
    masses = ROWS.astype(np.float32)
    masses[3001] = 0
    with pytest.warns(RuntimeWarning, match="1 all-zero row; the first is row 3001"):
        scores = mecjax.score(placed(masses, ["people"]), measures="emd")["emd"]
    assert np.flatnonzero(np.isnan(scores)).tolist() == [3001]


@pytest.mark.parametrize("skipped", range(3))
def test_every_row_is_scored_wherever_the_array_starts_in_memory(skipped):
    rows = numbered_rows(1_000_003)[skipped:]
    scores = mecjax.score(rows, measures="emd", device="cpu")["emd"]
    assert_allclose(scores, 1 / (rows[:, 0] + 1), rtol=1e-12)


def every_histogram(agents, bins):
    """Stars and bars, in lexicographic order."""
    rows = []
    for bars in combinations(range(agents + bins - 1), bins - 1):
        rows.append((np.diff([-1, *bars, agents + bins - 1]) - 1).tolist())
    return rows


@pytest.mark.parametrize("mirrors", [False, True])
@pytest.mark.parametrize(("agents", "bins"), [(3, 1), (7, 2), (300, 3), (9, 4), (1, 40), (12, 7)])
def test_the_corpus_that_devices_unfold(agents, bins, mirrors, cli, use_devices, monkeypatch):
    use_devices(3)
    monkeypatch.setattr(corpus, "_MOST_RUN_ENTRIES", 700)  # so that the runs come in many groups
    options = ["--agents", agents, "--bins", bins, "--measures", "variance", "-o", "all.parquet"]
    summary = cli("corpus", *options, *["--mirrors"] * mirrors).table
    rows = np.array([row for row in every_histogram(agents, bins) if mirrors or row <= row[::-1]])
    table = pl.read_parquet("all.parquet")
    assert table[:, :bins].to_numpy().tolist() == rows.tolist()

    positions = np.linspace(0, 1, bins)
    variances = rows @ positions**2 / agents - (rows @ positions / agents) ** 2
    assert_allclose(table["variance"], variances, atol=1e-15)
    expected = len(rows), variances.mean(), variances.min(), variances.max()
    assert_allclose(summary.row(0)[1:], expected, atol=1e-15)


@pytest.mark.optimized
def test_the_corpus_stays_on_the_devices_and_each_has_its_part(use_devices, calls):
    histograms = corpus.Corpus(60, 5)
    means = set()
    for count in (1, 8):
        use_devices(count)
        calls.clear()
        parts = list(corpus.scored_corpus(histograms, Scorer()))
        means.add(float(sum(part.totals["mec"].sum for part in parts) / histograms.rows))
    assert len(means) == 1

    rows_by_device = sum(np.asarray(call.results[0])[:, 0, 0] for call in calls)
    assert_allclose(rows_by_device, histograms.rows / 8, rtol=1e-3)
    going_up = jax.tree.leaves([(call.rows, call.shared) for call in calls])
    bytes_up = sum(array.nbytes for array in going_up if not isinstance(array, jax.Array))
    bytes_down = sum(array.nbytes for call in calls for array in call.results)
    assert bytes_up + bytes_down < histograms.rows / 20


def test_a_sample_of_the_corpus_is_spread_over_all_of_it(use_devices):
    use_devices(3)
    parts = corpus.scored_corpus(corpus.Corpus(40, 5, canonical=False), Scorer("emd"), 1000)
    sample = np.concatenate([part.counts for part in parts])
    every = np.array(every_histogram(40, 5))
    assert sample.tolist() == every[np.arange(1000) * len(every) // 1000].tolist()


def test_rows_of_the_corpus_without_a_score_are_counted(cli):
    run = cli("corpus", "--agents", 2, "--bins", 3, "--measures", "bimodality")
    assert run.table["rows"][0] == 2
    assert "bimodality is empty in 2 rows, with a consensus" in run.notes


def study_of_form(form):
    """Small counts and short rating scales, so that scores and ratings both tie."""
    rng = np.random.default_rng(3)
    counts = rng.integers(0, 6, (260 if "sorted" in form else 40, 5)) + np.eye(5)[1]
    positions = np.linspace(0, 1, 5)
    if form == "own positions":
        positions = 100 * rng.random(counts.shape)
    if form == "choices":
        more = rng.integers(0, 40, 300)
        return chosen(
            Histograms(counts, positions), np.column_stack([more, (more + 1 + more % 7) % 40])
        )
    ratings = rng.integers(0, 11, (len(counts), 3 if "raters" in form else 1)).astype(float)
    ratings[::5, 1:] = np.nan
    return rated(counts, ratings, positions)


def tau_pair_by_pair(study, alpha, beta):
    positions = np.broadcast_to(study.positions, study.shares.shape)
    rows = zip(study.shares, positions, strict=True)
    scores = np.ravel([oracle.on_shares(row[None], own, alpha, beta) for row, own in rows])
    gaps = np.subtract.outer(scores[study.item], scores[study.item])
    same_rater = np.equal.outer(study.rater, study.rater)
    by_score = np.sign(gaps) * (abs(gaps) > 1e-11) * same_rater
    by_rating = np.sign(np.subtract.outer(study.rating, study.rating)) * same_rater
    return (by_score * by_rating).sum() / np.sqrt(abs(by_score).sum() * abs(by_rating).sum())


FORMS = ["one rating", "raters", "choices", "own positions", "sorted", "sorted raters"]


@pytest.mark.parametrize("form", FORMS)
def test_only_tau_comes_back_from_a_grid(form, use_devices, calls):
    use_devices(2)
    study = study_of_form(form)
    alphas, betas = np.array([1, 2, 2.5]), np.array([1.0, 2.0])
    wanted = np.array([[True, True], [False, True], [True, False]])
    tau = tau_in_cells(study, alphas, betas, wanted, Engine("cpu"))
    expected = [[tau_pair_by_pair(study, alpha, beta) for beta in betas] for alpha in alphas]
    assert_allclose(tau, np.where(wanted, expected, np.nan), atol=1e-14)
    if "sorted" not in form or is_accelerator("cpu"):
        assert {result.shape[1:] for call in calls for result in call.results} == {(8,)}


def test_scores_that_tie_in_a_chain_tie_on_a_device_too():
    """The first 230 scores lie 6e-14 apart, so all of them tie, and the last 20 are in order."""
    minorities = np.concatenate([6e-14 * np.arange(1, 231), np.linspace(0.1, 0.4, 20)])
    shares = np.column_stack([minorities, 1 - minorities])
    found = mecjax.grid_search(shares, np.arange(250), alphas=[1], betas=[1], device="cpu")
    assert found.best_tau == pytest.approx((1 - math.comb(230, 2) / math.comb(250, 2)) ** 0.5)


def test_a_squared_fit_adds_up_without_scatters(calls):
    """A GPU adds those in any order, so its fits would differ from run to run."""
    ratings = np.column_stack([EXPERTS.ratings, EXPERTS.ratings**2])
    mecjax.fit(EXPERTS.counts, ratings, loss="squared", init=(2, 2))
    program, rows, shared, results = calls[0]
    with jax.enable_x64(True), jax.set_mesh(results[0].sharding.mesh):
        assert "scatter-add" not in str(program.trace(rows, shared).jaxpr)


def test_a_tpu_is_not_chosen_unasked(monkeypatch):
    cpus = jax.devices("cpu")[:1]
    found = {None: [SimpleNamespace(platform="tpu")], "cpu": cpus}
    monkeypatch.setattr(jax, "local_devices", lambda backend: found[backend])
    assert list(mesh_of(None).devices) == cpus


@pytest.mark.parametrize("dtype", ["uint8", "int64", "float32"])
def test_empty_rows_are_counted_once_although_padding_repeats_them(dtype, use_devices):
    use_devices(3)
    masses = np.ones((50_001, 5), dtype)
    masses[[16_666, 20_000, -1]] = 0
    masses[7] = [0, 0, 3, 0, 0]
    with pytest.warns(RuntimeWarning) as warnings:
        mecjax.score(masses, measures="mec_normalized,bimodality", beta=2, device="cpu")
    assert [str(each.message) for each in warnings] == [
        "the score is NaN in 3 all-zero rows; the first is row 16666",
        "bimodality is NaN in 1 row, with a consensus",
    ]


@pytest.mark.parametrize("positions", [None, [3, 1, 7, 1, 0]], ids=str)
def test_only_counts_go_up_for_shrinking_and_only_means_come_back(positions, use_devices, calls):
    use_devices(2)
    counts = np.random.default_rng(0).poisson(2, (60, 5)) + np.eye(5, dtype=int)[0]
    options = {"measures": "mec(2,2),mean", "shrink": True}
    on_numpy = mecjax.score(counts, positions, **options)
    on_devices = mecjax.score(counts, positions, **options, device="cpu")
    for name, means in on_numpy.items():
        assert_allclose(on_devices[name], means, rtol=1e-12)
    assert {masses_of(call).shape[1:] for call in calls} == {(5,)}
    assert {result.ndim for call in calls for result in call.results} == {1}


@pytest.mark.parametrize("device", [None, "cpu"])
def test_a_job_keeps_to_jaxs_default_device(device, use_devices, calls, with_jax):
    use_devices(8)
    chosen = jax.devices("cpu")[5]
    with jax.default_device(chosen):
        mecjax.score(MANY_ROWS, measures="emd", device=device)
        mecjax.design(6, agents=5, bins=3, device=device)
    assert {each for call in calls for each in call.results[0].devices()} == {chosen}


def test_a_default_kind_of_device_yields_to_the_one_that_is_named(monkeypatch):
    asked_for = []

    def local_devices(backend):
        asked_for.append(backend)
        return jax.devices("cpu")[:1]

    monkeypatch.setattr(jax, "local_devices", local_devices)
    with jax.default_device("cpu"):
        mesh_of(None), mesh_of("gpu")
    assert asked_for == ["cpu", "gpu"]


def test_a_fit_with_intervals_compiles_its_descent_once(calls):
    mecjax.fit(*EXPERTS, loss="squared", init=(2, 2), replicates=1100)
    starts = [call.rows[0] for call in calls if isinstance(call.rows, tuple)]
    assert len(starts) > 2
    assert len({block.shape for block in starts}) == 1


@pytest.mark.skipif(not is_accelerator(jax.default_backend()), reason="a CPU copies nothing")
def test_an_accelerators_results_come_back_through_pinned_memory(monkeypatch):
    read = []
    as_array = np.asarray

    def watched(value, *arguments, **options):
        if isinstance(value, jax.Array) and value.size > 1:
            read.append(value.sharding.memory_kind)
        return as_array(value, *arguments, **options)

    monkeypatch.setattr(np, "asarray", watched)
    mecjax.score(numbered_rows(1_100_000), measures="emd", device=jax.default_backend())
    assert set(read) == {"pinned_host"}

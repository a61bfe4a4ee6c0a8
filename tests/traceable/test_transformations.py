"""Every traceable function keeps its dtype, shards, and lowers for accelerators."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1], [0.3, 0.4]], np.float32)

KERNELS = {
    "mec": mecjax.mec,
    "consensus": lambda masses: jnp.stack(mecjax.consensus(masses, solver="bisection"), -1),
    "effort": partial(mecjax.effort, at=0.3),
    "effort_shares": partial(mecjax.effort_shares, beta=2),
    "normalized_mec": partial(mecjax.normalized_mec, beta=1),
    "generalized_mec": partial(mecjax.generalized_mec, alienation=jnp.expm1),
    "a radius": partial(mecjax.mec, radius=0.3),
    "spatial": lambda masses: mecjax.spatial.consensus(masses, CORNERS, radius=0.8).point,
    "metric": lambda masses: mecjax.metric.consensus(masses, 1 - np.eye(5)).value,
    "polarization": mecjax.polarization,
    "histogram": partial(mecjax.histogram, bins=3),
    "soft_histogram": partial(mecjax.soft_histogram, bandwidth=0.1),
    "tipping_point": partial(mecjax.tipping_point, source=3, target=1, beta=2),
} | {name: getattr(mecjax.measures, name) for name in mecjax.measures.__all__}


def everything(masses):
    return {name: kernel(masses) for name, kernel in KERNELS.items()}


def test_the_list_of_kernels_is_complete():
    public = {name: getattr(mecjax, name) for name in mecjax.__all__}
    traceable = {
        name for name, v in public.items() if ".traceable." in getattr(v, "__module__", "")
    }
    assert traceable - set(KERNELS) == {"Consensus"}


@pytest.mark.parametrize("dtype", ["bfloat16", "float32", "float64"])
@pytest.mark.usefixtures("x64")
def test_the_float_dtype_is_kept(dtype):
    results = jax.eval_shape(everything, jax.ShapeDtypeStruct((2, 3, 5), jnp.dtype(dtype)))
    assert {(r.dtype.name, r.shape[:2]) for r in results.values()} == {(dtype, (2, 3))}


def test_rows_stay_on_their_devices():
    masses = np.random.default_rng(0).random((8, 5), np.float32)
    sharding = NamedSharding(Mesh(jax.devices("cpu"), "rows"), PartitionSpec("rows"))
    compiled = jax.jit(everything).lower(jax.device_put(masses, sharding)).compile()
    assert not re.search("all-reduce|all-gather|all-to-all|collective-permute", compiled.as_text())
    results = compiled(jax.device_put(masses, sharding))
    for name, result in results.items():
        assert result.sharding.is_equivalent_to(sharding, result.ndim), name
    assert_allclose(results["mec"], [oracle.plain(row)[0] for row in masses], rtol=2e-5)


def with_gradient(function):
    """The results, and the gradient of their sum, which has one row for each row of masses."""

    def both(masses):
        results, back = jax.vjp(function, masses)
        return results, *back(jax.tree.map(jnp.ones_like, results))

    return both


def four_cpus():
    return jax.make_mesh((4,), ("rows",), devices=jax.devices("cpu")[:4])


def on_mesh(how, function):
    if how == "explicit":
        return function
    rows = PartitionSpec("rows")
    return jax.shard_map(function, in_specs=rows, out_specs=rows)


VARIANTS = {
    "beta 1": partial(mecjax.consensus, beta=1),
    "an array beta": lambda masses: mecjax.consensus(masses, beta=jnp.float32(1.15)),
    "a beta for each row": lambda masses: mecjax.mec(masses, beta=1 + masses[:, 0]),
    "per-row positions": lambda masses: mecjax.effort_shares(masses, masses**2),
    "300 bins": lambda masses: mecjax.mec(jnp.tile(masses, 60)),
    "300 positions": lambda masses: mecjax.mec(jnp.tile(masses, 60), jnp.tile(masses, 60)),
    "300 agents": lambda opinions: mecjax.polarization(jnp.tile(opinions, 60), weights=2),
    "300 points": lambda masses: mecjax.spatial.mec(
        jnp.tile(masses, 60), jnp.tile(masses[..., None], (60, 2))
    ),
    "mapped": jax.vmap(mecjax.mec),
}


@pytest.mark.parametrize("how", ["explicit", "shard_map"])
@pytest.mark.parametrize("name", KERNELS | VARIANTS)
def test_any_size_traces_on_a_mesh_with_its_gradient(name, how):
    function = with_gradient(on_mesh(how, (KERNELS | VARIANTS)[name]))
    with jax.set_mesh(four_cpus()):
        masses = jax.ShapeDtypeStruct((200_004, 5), "float32", sharding=PartitionSpec("rows"))
        results = jax.tree.leaves(jax.jit(function).trace(masses).out_info)
    assert {(len(r), r.sharding.spec[0]) for r in results} == {(200_004, "rows")}


@pytest.mark.parametrize("how", ["explicit", "shard_map"])
def test_a_large_array_on_a_mesh_gets_the_right_values_and_gradients(how):
    masses = np.random.default_rng(0).random((200_004, 5), np.float32)
    few = [0, 50_000, 50_001, 200_003]
    with jax.set_mesh(four_cpus()):
        placed = jax.device_put(masses, PartitionSpec("rows"))
        compiled = jax.jit(with_gradient(on_mesh(how, mecjax.mec))).lower(placed).compile()
        values, gradients = map(np.asarray, compiled(placed))
        shares = mecjax.score(masses[few])["mec"]
    assert not re.search("all-reduce|all-gather|all-to-all|collective-permute", compiled.as_text())
    value, point = np.transpose([oracle.plain(row) for row in masses[few]])
    assert_allclose([values[few], shares * masses[few].sum(1) ** 2], [value] * 2, rtol=2e-5)
    expected = 2 * masses[few] * np.abs(np.linspace(0, 1, 5) - point[:, None]) ** 1.15
    assert_allclose(gradients[few], expected, atol=1e-4)


def assert_lowers_for_accelerators(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda", "rocm", "tpu"])(*arguments)
    program = exported.mlir_module()
    assert "custom_call" not in program  # a host callback is one
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", program)
    assert all("HIGHEST, HIGHEST" in product for product in products)
    return products


def test_every_kernel_and_its_gradient_lowers_for_accelerators():
    def total(masses):
        return sum(result.sum() for result in everything(masses).values())

    def general(masses, positions, alpha, beta):
        return mecjax.mec(masses, positions, alpha=alpha, beta=beta).sum()

    few, many = jnp.ones((8, 5)), jnp.ones((8, 101))
    assert_lowers_for_accelerators(jax.value_and_grad(total), few)
    derive = jax.value_and_grad(general, (0, 1, 2, 3))
    assert_lowers_for_accelerators(derive, few, few, 2.0, 1.15)
    assert_lowers_for_accelerators(derive, many, many[0], 2.0, 1.15)
    assert assert_lowers_for_accelerators(mecjax.mec, many)
    assert_lowers_for_accelerators(jax.grad(lambda x: mecjax.polarization(x).sum()), many)
    assert_lowers_for_accelerators(mecjax.spatial.mec, many, jnp.ones((8, 101, 3)))


@pytest.mark.parametrize("agents", [5, 50])
def test_polarization_and_its_gradient_under_every_transformation(agents):
    opinions = np.random.default_rng(0).random((4, agents), np.float32)
    evaluate = jax.value_and_grad(mecjax.polarization)
    rows = PartitionSpec("rows")

    def transformed(opinions):
        _, scanned = jax.lax.scan(lambda _, row: (None, evaluate(row)), None, opinions)
        mesh = Mesh(jax.devices("cpu")[:4], "rows")
        spread = jax.shard_map(mecjax.polarization, mesh=mesh, in_specs=rows, out_specs=rows)
        return jax.vmap(evaluate)(opinions), scanned, with_gradient(spread)(opinions)

    def exact(row):
        return oracle.with_radius(np.full(agents, 1 / agents), row, 2, 1.15, 0.25)[0]

    expected_gradient = oracle.differences(exact, opinions[3].astype(float))
    for values, gradients in jax.jit(transformed)(opinions):
        assert_allclose(values, [exact(row) for row in opinions], rtol=2e-5)
        assert_allclose(np.asarray(gradients)[3], expected_gradient, atol=1e-6)

"""`mecjax info --check` passes here, and each of its parts fails on a planted fault."""

import jax
import pytest

import mecjax
from mecjax.fitting import grid_on_devices
from mecjax.pipeline.self_check import calls, jobs, solver


@pytest.fixture(autouse=True)
def short_check(monkeypatch):
    monkeypatch.setattr(solver, "_BETAS", {"even": (1.15,)})
    monkeypatch.setattr(jobs, "_TIMED_CORPORA", [jobs._CHECKED_CORPUS])


@pytest.fixture
def without_calls(monkeypatch):
    """That part compiles anew on every run."""
    monkeypatch.setattr(calls, "call_findings", list)


def test_the_check_passes_here(cli):
    run = cli("info", "--check")
    assert run.notes.count(": passed.") == 6
    assert f"Rows a second on {jax.devices()[0].device_kind} 0: " in run.notes
    table = run.table
    assert table["passed"].to_list() == [True, True]
    assert table["value_error"].max() > 0


def test_the_check_fails_on_a_wrong_solver(cli, monkeypatch, without_calls):
    def skewed(masses, *others, solver, **options):
        return mecjax.consensus(
            masses * (1 + 1e-7 * (solver == "auto")), *others, solver=solver, **options
        )

    monkeypatch.setattr(solver, "consensus", skewed)
    status, out, notes = cli("info", "--check")
    assert (status, out.splitlines()[-1].split(",")[-1]) == (1, "false")
    assert "misses its accuracy" in notes


def test_the_check_fails_on_a_job_that_a_device_gets_wrong(cli, monkeypatch, without_calls):
    right = grid_on_devices.tau_on_devices
    monkeypatch.setattr(grid_on_devices, "tau_on_devices", lambda *given: right(*given) + 1e-9)
    status, _, notes = cli("info", "--check")
    assert status == 1
    assert "grid differs from the CPU's by 1.0e-09: FAILED" in notes


def test_the_check_fails_on_a_kind_of_call_that_a_device_gets_wrong(cli, monkeypatch):
    def wrong_for_outside_arrays(shares, alpha, beta):
        is_outside = isinstance(beta, jax.Array) and not isinstance(beta, jax.core.Tracer)
        return mecjax.mec(shares, alpha=alpha, beta=beta + 1e-3 * is_outside)

    monkeypatch.setattr(calls, "mec", wrong_for_outside_arrays)
    status, _, notes = cli("info", "--check")
    (failure,) = [line for line in notes.splitlines() if "FAILED" in line]
    assert status == 1
    assert "arrays from outside a jit" in failure

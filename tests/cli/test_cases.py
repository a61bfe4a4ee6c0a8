"""Small files that each stand for a kind of input. tests/cases/README.md explains the fields."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests import oracle

CASES = [
    pytest.param(path.parent, case, id=case["run"].split()[1])
    for path in sorted(Path(__file__).parents[1].glob("cases/*/cases.toml"))
    for case in tomllib.loads(path.read_text(encoding="utf-8"))["case"]
]


@pytest.mark.parametrize(("folder", "case"), CASES)
def test_a_file_is_scored_rightly_or_its_flaw_is_named(cli, monkeypatch, folder, case):
    monkeypatch.chdir(folder)
    run = cli(*shlex.split(case["run"]))
    if run.status:
        assert re.search(case.get("stops") or case["doubts"], run.error)
        return
    warnings = run.notes.partition("warning:")[2]
    if "doubts" in case and re.search(case["doubts"], warnings):
        return
    assert "histograms" in case or "columns" in case
    if histograms := case.get("histograms"):
        assert run.table["n"].to_list() == [sum(histogram) for histogram in histograms]
        assert_allclose(run.table["mec"], oracle.on_shares(histograms), rtol=1e-9, atol=1e-15)
    for column, values in case.get("columns", {}).items():
        assert_allclose(run.table[column], values, rtol=case.get("tolerance", 1e-4))
    assert not (case.get("quiet") and warnings)
    assert re.search(case.get("says", ""), run.notes)

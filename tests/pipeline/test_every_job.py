"""Every job gives every measure as `score` does, and `score` gives what SciPy does."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import percentileofscore

import mecjax
from mecjax.measures.table import MEASURES
from tests import oracle

COUNTS = np.array([row for row in product(range(5), repeat=5) if sum(row) == 4])
NAMES = ",".join(MEASURES)


def by_corpus(cli):
    cli("corpus", "--agents", 4, "--mirrors", "--measures", NAMES, "-o", "out.parquet")
    return pl.read_parquet("out.parquet")


def by_file(cli):
    pl.DataFrame(COUNTS, list("12345")).write_csv("in.csv")
    return cli("score", "in.csv", "--measures", NAMES).table


def by_folder(cli):
    pl.DataFrame(COUNTS, list("12345")).write_parquet("in/part.parquet", mkdir=True)
    cli("score", "in", "--measures", NAMES, "-o", "out")
    return pl.read_parquet("out/part.parquet")


def by_survey(_cli):
    row, answer = np.indices(COUNTS.shape).reshape(2, -1)
    people = pl.DataFrame({"row": row, "q": answer + 1, "c": COUNTS.ravel()})
    return mecjax.survey(people, "q", scale="1..5", by="row", count="c", measures=NAMES)


@pytest.mark.filterwarnings("ignore:.*bimodality")
@pytest.mark.parametrize("job", [by_corpus, by_file, by_folder, by_survey])
def test_a_job_gives_every_measure(cli, job):
    table = job(cli)
    for name, expected in mecjax.score(COUNTS, measures=NAMES).items():
        on_the_scale = 1 + 4 * expected if MEASURES[name].located else expected
        assert_allclose(table[name], on_the_scale, atol=1e-9, err_msg=name)
    points = [oracle.plain(row / 4)[1] for row in COUNTS]
    assert_allclose(table["consensus"], 1 + 4 * np.array(points), atol=1e-6)


def test_the_corpus_ranks_its_percentiles_among_histograms_of_100_people(cli):
    cli("corpus", "--agents", 7, "--bins", 2, "--measures", "mec_percentile", "-o", "out.parquet")
    of_all = oracle.on_shares([[left, 100 - left] for left in range(101)])
    scores = oracle.on_shares([[left, 7 - left] for left in range(1, 4)])
    expected = percentileofscore(of_all, scores, "strict")
    assert_allclose(pl.read_parquet("out.parquet")["mec_percentile"][1:], expected)

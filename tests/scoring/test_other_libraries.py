"""Arrays and frames of xarray and Dask."""

import dask.dataframe
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

COUNTS = [[40, 45, 5, 5, 5]]


def labelled(answers):
    return xr.DataArray(COUNTS, dims=["group", "answer"], coords={"answer": answers})


@pytest.mark.parametrize("answers", [[5, 1, 3, 4, 2], [0, 1, 2, 5, 10], list("51342")])
def test_a_coordinate_that_would_place_the_bins_otherwise_gets_a_warning(answers):
    with pytest.warns(RuntimeWarning, match="coordinate 'answer' says otherwise"):
        mecjax.score(labelled(answers))
    mecjax.score(labelled(answers), [0, 1, 2, 3, 4])


@pytest.mark.parametrize("answers", [[1, 2, 3, 4, 5], [2, 1, 0, -1, -2], list("abcde")])
def test_a_coordinate_that_agrees_is_left_alone(answers):
    assert_allclose(mecjax.score(labelled(answers))["mec"], oracle.on_shares(COUNTS))


@pytest.mark.parametrize("call", [mecjax.codebook, lambda frame: mecjax.survey(frame, "q")])
def test_a_dask_frame_is_named(call):
    with pytest.raises(ValueError, match=r"Dask frame.*compute\(\)"):
        call(dask.dataframe.from_pandas(pd.DataFrame({"q": [1, 2]}), npartitions=2))

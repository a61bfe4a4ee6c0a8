"""Which cells of a file of ratings are a rater's."""

from pathlib import Path

import polars as pl
import pytest

from mecjax.histograms.ratings import RatingOptions, ratings_by_id
from mecjax.tables.read import open_table
from mecjax.tables.read_options import ReadOptions


def ratings(folder: Path, text, **options):
    (folder / "ratings.csv").write_text(text)
    with open_table(folder / "ratings.csv", ReadOptions()) as source:
        ids = pl.Series("id", ["a", "b"])
        return ratings_by_id(source, RatingOptions(**options), "id", ids, "").rating.tolist()


@pytest.mark.parametrize("declared", ["-99", "-99,0", "-99..-1"])
def test_a_code_for_a_skipped_rating_is_read_with_the_files_decimal_mark(tmp_path, declared):
    text = "who;a;b\nann;0;-99,0\nbo;2,5;3,0\n"
    assert ratings(tmp_path, text, missing=[declared]) == [0, 2.5, 3]


@pytest.mark.parametrize("label", ["Total", "MEAN", "Average rating", "Std. dev.", "Mittelwert"])
def test_a_summary_is_no_rater(tmp_path, label):
    with pytest.warns(RuntimeWarning, match="as a summary"):
        assert ratings(tmp_path, f"who,a,b\nann,1,2\n{label},7,7\nMeaney,3,4\n") == [1, 2, 3, 4]
    with pytest.warns(RuntimeWarning, match="as a summary"):
        assert ratings(tmp_path, f"who,id,rating\nann,a,1\n{label},a,7\n", rater="who") == [1]


def test_a_rater_with_a_like_name_stays(tmp_path):
    assert ratings(tmp_path, "who,a,b\nSumi,1,2\nMean Joe,3,4\n") == [1, 2, 3, 4]

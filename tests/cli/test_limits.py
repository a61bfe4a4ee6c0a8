"""Absurd sizes are refused before any work is done."""

import pytest


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        (["design", "--agents", 10**20], "--agents must be a whole number from 1 to 2,147,483,647"),
        (["design", "--bins", 10_001], "--bins must be a whole number from 1 to 10,000"),
        (["design", "--size", 10**9], "--size must be at most 40,000"),
        (
            ["corpus", "--bins", 10**6],
            "--bins must be a whole number from 1 to 10,000",
        ),
    ],
)
def test_the_error_names_the_limit(cli, arguments, limit):
    assert limit in cli(*arguments).error

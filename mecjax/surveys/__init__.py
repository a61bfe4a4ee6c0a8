"""One row per respondent: scales, tallies by group, and intervals."""

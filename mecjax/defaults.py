"""Default values. They stand alone so that `--help` needs no JAX."""

# The paper's reference parameters.
ALPHA = 2.0
BETA = 1.15

# The columns that a table of scores has unless others are asked for.
TABLE_MEASURES = ("mec", "mec_normalized", "consensus")

REPLICATES = 1000

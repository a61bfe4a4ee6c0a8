"""MEC of opinions on a line: the public functions, the choice of a solver, and the derivatives."""

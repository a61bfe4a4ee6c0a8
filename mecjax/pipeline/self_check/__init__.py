"""`mecjax info --check`: try the solver, calls and small jobs on the user's own devices."""

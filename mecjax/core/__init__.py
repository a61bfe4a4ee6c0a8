"""Arrays in, arrays out: effort, solvers, derivative rules, tipping point, soft histogram."""

"""The mathematics of one distribution. Its text runs on every back end, and imports no JAX."""

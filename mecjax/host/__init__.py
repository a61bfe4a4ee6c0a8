"""The public host functions. They check their input, raise `ValueError`, and return no JAX."""

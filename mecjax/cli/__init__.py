"""The commands: parse, call, print. Each imports JAX only once it runs, so help is instant."""

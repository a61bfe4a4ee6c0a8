"""The traceable functions: their arguments, their batches and their derivative rules."""

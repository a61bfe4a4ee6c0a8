"""The host side of scoring: checks, chunks and devices."""

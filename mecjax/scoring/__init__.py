"""Scoring on the host: arrays from what users have, the choice of an engine, and devices."""

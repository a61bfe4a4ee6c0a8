"""Streams files through scoring, here or on a cluster."""

"""Meshes that a caller holds as arrays, which take the place of a file."""

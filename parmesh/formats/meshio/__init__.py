"""Meshes from meshio, as objects or as the files that it reads."""

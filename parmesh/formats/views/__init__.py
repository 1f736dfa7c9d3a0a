"""Gmsh's post-processing files: `$PostFormat`, then a `$View` for each quantity."""

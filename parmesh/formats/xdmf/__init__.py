"""XDMF with its data in HDF5, laid out as DOLFINx reads a mesh and its tags."""

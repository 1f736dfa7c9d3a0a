"""Loading HDF5, and writing its files from many ranks, for MED and VTKHDF alike."""

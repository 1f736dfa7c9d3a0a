#!/usr/bin/env bash
# The third stack: conda-forge's MPICH and parallel HDF5, where MPI-IO is ROMIO. It runs the tests
# of the mpio driver as on a local disk and as on NFS. Without micromamba it is skipped. It wants two
# free cores: before MPICH 5, a rank that waits spins.
#
#   ci/mpich.sh [ARGS...]   ARGS go to pytest, in place of the usual choice of tests
source "$(dirname "$0")/../scripts/common.sh"

prefix=$(mktemp -d)
trap 'rm -rf "$prefix"' EXIT
conda_forge create "$prefix/mpich" "python=$(python_version)" 'h5py=*=mpi_mpich*' mpi4py pymetis
borrow_from_venv "$prefix/mpich/bin/python"

# With this set, the tests of the mpio driver fail where they would have been skipped.
export PARMESH_EXPECT_MPIO=1
[ $# -gt 0 ] || set -- tests/formats/{hdf5/test_mpio,test_output}.py tests/parallel/test_guest.py
mpi_tests "$prefix/mpich" 2 "$@"
ROMIO_FSTYPE_FORCE=nfs: mpi_tests "$prefix/mpich" 2 tests/formats/hdf5/test_mpio.py

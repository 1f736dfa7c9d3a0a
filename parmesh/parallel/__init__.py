"""MPI without meshes: errors raised on all ranks, exchange of rows, sorting and halos.

`communicator` wraps MPI's collectives, `ranges` says which rank holds which ids, `exchange` moves
rows between ranks, `sort` orders keys over the ranks, and `halo` links ghosts to their owners. The
other modules start MPI, and keep parmesh from disturbing the program that calls it.
"""

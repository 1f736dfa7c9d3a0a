"""A picture of a mesh's subdomains.

Each rank paints its share of the skin into a depth buffer, and the buffers are merged: no cell
goes to rank 0, which only lays out the figure.
"""

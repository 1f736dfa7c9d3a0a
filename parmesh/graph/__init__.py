"""Graphs and their partitioning, with no mesh in sight."""

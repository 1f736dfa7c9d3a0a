"""A mesh as a folder of MED files, one for each part. The layout is in docs/parts.md."""

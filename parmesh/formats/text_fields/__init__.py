"""Results in MSH and universal files: listed on rank 0, and loaded a step at a time."""

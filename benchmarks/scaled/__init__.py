"""The parts of `benchmarks.scaling`: a node of a given size, and what is asked of it."""

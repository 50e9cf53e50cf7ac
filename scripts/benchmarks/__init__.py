"""The sections of benchmark.py. Each takes a `Bench`, and returns its table."""

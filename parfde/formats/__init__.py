"""Bytes on disk, in and out. It knows nothing of runs."""

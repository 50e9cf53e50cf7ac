"""Consumers of a run's states: reports, progress, summaries, snapshots, series, plots and checkpoints."""

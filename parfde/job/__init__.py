"""One run with its files and observers."""

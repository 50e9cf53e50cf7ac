"""Drawing arrays."""

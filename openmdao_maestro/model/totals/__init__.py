"""Total derivatives of chosen rows, for the least work."""

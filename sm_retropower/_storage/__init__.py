"""Pickled designs: the current format, and the migration from the one before it."""

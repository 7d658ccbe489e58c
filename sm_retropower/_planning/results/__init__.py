"""The tables that a design's methods return."""

"""Tail probabilities and power: F, t, families of t, and within-subject tests."""

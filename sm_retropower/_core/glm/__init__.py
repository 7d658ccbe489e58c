"""Generalized linear models: a family, its likelihood, and a fit of many responses at once."""

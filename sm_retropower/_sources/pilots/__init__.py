"""A pilot study's fit, as the start of a design."""

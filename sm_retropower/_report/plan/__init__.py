"""A planned study in words."""

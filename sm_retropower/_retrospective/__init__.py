"""What can be computed from a finished study's effects table."""

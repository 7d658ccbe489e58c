"""What inverts a power function: for the size, the noncentrality or the least cost."""

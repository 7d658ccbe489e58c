"""Reports and plots of finished results."""

"""Summaries and plots of finished tables. matplotlib is imported only when a plot is drawn."""

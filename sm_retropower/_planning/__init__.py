"""Power and sample size from hypothesized means."""

"""What is safe now: the plan, cut to the measured headroom."""

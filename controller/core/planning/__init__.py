"""What the core asks of the planner."""

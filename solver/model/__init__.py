"""A problem as arrays: the cars, the limits, and the limits as linear rows."""

"""What is not known yet, estimated from what has been seen."""

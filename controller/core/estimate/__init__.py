"""Stage 1. What is each car doing, and how much room is there? The only stage that remembers."""

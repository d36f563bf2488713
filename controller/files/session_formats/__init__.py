"""One module for each layout of sessions file. Its `read` gives None for a file of another layout."""

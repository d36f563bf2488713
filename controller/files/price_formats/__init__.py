"""One module for each layout of price file. Its `read` gives None for a file of another layout."""

"""Seeded nights on which things break, and what came of them."""

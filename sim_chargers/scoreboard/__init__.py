"""Seeded sites that are as awkward as real ones, and how close the controller comes to the best there."""

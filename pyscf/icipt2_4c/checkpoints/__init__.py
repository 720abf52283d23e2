"""Saving a calculation, and going on from what was saved."""

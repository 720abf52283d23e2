"""Integrals that a caller hands in: their checks, their symmetry and their packing."""

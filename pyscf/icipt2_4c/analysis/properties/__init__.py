"""Density matrices and observables of finished states."""

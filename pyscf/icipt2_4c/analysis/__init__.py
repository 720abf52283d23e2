"""Levels, reports and pictures, from finished states alone."""

"""Levels, properties, the report and the plots."""

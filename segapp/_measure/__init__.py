"""Measures objects, and keeps the results as a table."""

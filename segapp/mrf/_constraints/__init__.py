"""Constraints: their checks and their repair."""

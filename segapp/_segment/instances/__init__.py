"""Tells a mask's objects apart."""

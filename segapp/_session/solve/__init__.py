"""Runs the engine in the background."""

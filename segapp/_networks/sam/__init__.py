"""Segment Anything 2, the object model."""

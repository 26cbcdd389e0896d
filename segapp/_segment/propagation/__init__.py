"""Carries labels from one frame of a clip to the next."""

"""Stacks and NIfTI files in, and masks out in the same geometry."""

"""Stacks and scans in, with a module for each format; NIfTI and NRRD masks out."""

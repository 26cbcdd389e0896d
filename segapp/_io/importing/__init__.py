"""Reads other tools' work and segapp's own exports: `single` for one image, and `sets` for many."""

"""The panels around the canvas. Each shows part of the state and edits it."""

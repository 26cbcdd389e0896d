"""Cutting an object out of a photo: its alpha, its colours, and the files made of them."""

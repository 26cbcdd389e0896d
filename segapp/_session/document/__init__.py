"""What is known about one image, as immutable values."""

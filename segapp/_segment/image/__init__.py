"""Facts about an image that no mark changes."""

"""Cost terms made from the object model, Segment Anything 2."""

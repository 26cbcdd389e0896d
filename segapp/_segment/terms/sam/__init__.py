"""The optional object prior, from Segment Anything 2. Only `model` imports torch."""

"""The object prior, from Segment Anything 2. Only `runtime` imports onnxruntime."""

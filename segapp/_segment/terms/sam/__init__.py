"""The object model, Segment Anything 2. Only `runtime` imports onnxruntime."""

"""Pretrained networks: their downloads, and running them. Only `runtime` imports onnxruntime."""

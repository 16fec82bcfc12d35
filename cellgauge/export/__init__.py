"""A model to ONNX and C, and the proof that the C agrees."""

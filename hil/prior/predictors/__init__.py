"""A user's own predictor as the prior: a function, a class, a torch module, a classifier or an ONNX file."""

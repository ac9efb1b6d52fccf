"""Data sets, recipes, evaluation and ONNX export. Needs the `train` extra."""

"""ONNX models: loading and inference. The shipped ones lie in `shipped/`, each with its card."""

from eupnea.models.metadata import add_metadata
from eupnea.models.model import (
    FORMAT_VERSION,
    SHIPPED_DIR,
    Model,
    load_model,
    parse_model,
    shipped_model,
)
from eupnea.models.window import Window

__all__ = [
    "FORMAT_VERSION",
    "SHIPPED_DIR",
    "Model",
    "Window",
    "add_metadata",
    "load_model",
    "parse_model",
    "shipped_model",
]

"""Makes a user's own ONNX file into a model that the monitor can run."""

import json
from os import PathLike
from pathlib import Path

from eupnea.errors import ModelError, needing_extra
from eupnea.models.model import FORMAT_VERSION, Model, parse_model
from eupnea.models.window import Window, window_metadata


def add_metadata(
    source: str | PathLike[str],
    target: str | PathLike[str],
    window: Window,
    *,
    task: str = "apnea",
    threshold: float = 0.5,
) -> Model:
    """Write a copy of an ONNX file that declares what it reads, and give it loaded.

    Nothing is written unless the model runs on such a window.

    Args:
        source: The file as it was exported. Weights that lie beside it go into the copy.
        target: The file to write. Its stem is the model's name.
        window: What the model reads.
        task: Which of the shipped models it replaces.
        threshold: The probability from which it finds an event.
    """
    with needing_extra("train", "adding metadata"):
        import onnx
    try:
        graph = onnx.load(source)
    except Exception as error:  # those of the file, of protobuf and of onnx share no base class
        raise ModelError(f"cannot read {source} as an ONNX model: {error}") from error
    about = {"format": FORMAT_VERSION, "task": task, "threshold": float(threshold)}
    entries = {entry.key: entry.value for entry in graph.metadata_props}
    entries["eupnea"] = json.dumps(about | window_metadata(window))
    onnx.helper.set_model_props(graph, entries)
    content = graph.SerializeToString()
    model = parse_model(content, target)
    try:
        Path(target).write_bytes(content)
    except OSError as error:
        raise ModelError(f"cannot write {target}: {error.strerror}") from error
    return model

"""Small ONNX files in the shapes that users' tools export."""

import json

import numpy as np
import onnx
from onnx import helper, numpy_helper

from eupnea.models import add_metadata


def write(path, shape, nodes, constants, about=None, name="input"):
    """A graph from `name` to its last node's output. A node is (op, inputs, output, attributes)."""
    graph = helper.make_graph(
        [helper.make_node(op, inputs, [output], **more) for op, inputs, output, more in nodes],
        "mine",
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info(nodes[-1][2], onnx.TensorProto.FLOAT, None)],
        [numpy_helper.from_array(np.asarray(value), key) for key, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 15)], ir_version=8)
    if about:
        helper.set_model_props(model, {"eupnea": json.dumps(about)})
    onnx.save(model, path)
    return path


def quiet_lately(path, shape, window, time_axis, steps, under, ending="Sigmoid"):
    """A model that finds an apnea where the last `steps` of its window span less than `under`."""
    nodes = [
        ("Slice", ["input", "from", "until", "axis"], "late", {}),
        ("ReduceMax", ["late"], "high", {"axes": [time_axis]}),
        ("ReduceMin", ["late"], "low", {"axes": [time_axis]}),
        ("Sub", ["high", "low"], "span", {}),
        ("Sub", ["under", "span"], "margin", {}),
        ("Mul", ["margin", "steepness"], "logit", {}),
        (ending, ["logit"], "dense_1", {}),
    ]
    constants = {"from": [-steps], "until": [10**6], "axis": [time_axis]}
    constants |= {"under": np.float32(under), "steepness": np.float32(5 / under)}
    add_metadata(write(path, shape, nodes, constants), path, window)
    return path


def still_for_a_while(path, shape, window, time_axis, feature_axis):
    """A model that finds an apnea where its first feature was under 0.15 in its last 6 frames."""
    nodes = [
        ("Slice", ["input", "from", "until", "axes"], "late", {}),
        ("ReduceMax", ["late"], "high", {"axes": [time_axis]}),
        ("Sub", ["under", "high"], "margin", {}),
        ("Mul", ["margin", "steepness"], "logit", {}),
        ("Sigmoid", ["logit"], "output", {}),
    ]
    constants = {"from": [-6, 0], "until": [10**6, 1], "axes": [time_axis, feature_axis]}
    constants |= {"under": np.float32(0.15), "steepness": np.float32(40)}
    add_metadata(write(path, shape, nodes, constants), path, window)
    return path

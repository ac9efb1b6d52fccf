"""Boosted trees as an ONNX file of the form that `eupnea.models` loads."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import lightgbm
import numpy as np
import onnx
from onnx import helper, numpy_helper
from onnxmltools import convert_lightgbm
from onnxmltools.convert.common.data_types import FloatTensorType

from eupnea.models import FORMAT_VERSION
from eupnea.training.trees import Term

_OPSET, _ML_OPSET, _IR_VERSION = 15, 1, 8


def to_onnx(terms: Sequence[Term], *, task: str, threshold: float) -> bytes:
    """The model whose log-odds are the sum of `terms`. Its inputs are the trees' feature names."""
    inputs = list(dict.fromkeys(name for term in terms for name in term.trees.feature_name()))
    nodes, constants = [], {"flat": np.array([-1])}
    for i, term in enumerate(terms):
        constants[f"columns{i}"] = np.array([inputs.index(n) for n in term.trees.feature_name()])
        for name, value in ("zero", term.zero), ("low", term.low), ("high", term.high):
            constants[f"{name}{i}"] = np.array(value, np.float32)
        nodes += [
            helper.make_node("Gather", ["features", f"columns{i}"], [f"inputs{i}"], axis=1),
            _trees_node(term.trees, f"inputs{i}", f"score{i}"),
            helper.make_node("Sub", [f"score{i}", f"zero{i}"], [f"moved{i}"]),
            helper.make_node("Clip", [f"moved{i}", f"low{i}", f"high{i}"], [f"term{i}"]),
        ]
    nodes += [
        helper.make_node("Sum", [f"term{i}" for i in range(len(terms))], ["column"]),
        helper.make_node("Reshape", ["column", "flat"], ["log_odds"]),
        helper.make_node("Sigmoid", ["log_odds"], ["probability"]),
    ]
    about = {"task": task, "inputs": inputs, "threshold": threshold}
    return _serialised(nodes, constants, ["probability"], about)


def heads_to_onnx(
    minute: lightgbm.Booster,
    event: lightgbm.Booster | None,
    *,
    task: str,
    threshold: float,
    peak_calibration: tuple[float, float] = (1.0, 0.0),
) -> bytes:
    """A model that needs no airflow: trees for `probability` and, if any, `event_probability`."""
    heads = {"probability": minute} | ({} if event is None else {"event_probability": event})
    inputs = list(dict.fromkeys(name for trees in heads.values() for name in trees.feature_name()))
    nodes, constants = [], {"flat": np.array([-1])}
    for i, (output, trees) in enumerate(heads.items()):
        constants[f"columns{i}"] = np.array([inputs.index(name) for name in trees.feature_name()])
        nodes += [
            helper.make_node("Gather", ["features", f"columns{i}"], [f"inputs{i}"], axis=1),
            _trees_node(trees, f"inputs{i}", f"score{i}"),
            helper.make_node("Reshape", [f"score{i}", "flat"], [f"log_odds{i}"]),
            helper.make_node("Sigmoid", [f"log_odds{i}"], [output]),
        ]
    about = {"task": task, "inputs": inputs, "threshold": threshold}
    return _serialised(nodes, constants, [*heads], about | {"peak_calibration": peak_calibration})


def _serialised(
    nodes: Sequence[onnx.NodeProto],
    constants: Mapping[str, np.ndarray],
    outputs: Sequence[str],
    about: dict[str, Any],
) -> bytes:
    inputs = about["inputs"]
    graph = helper.make_graph(
        nodes,
        about["task"],
        [helper.make_tensor_value_info("features", onnx.TensorProto.FLOAT, ["rows", len(inputs)])],
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["rows"]) for name in outputs],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid("ai.onnx.ml", _ML_OPSET)]
    model = helper.make_model(
        graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="eupnea"
    )
    helper.set_model_props(model, {"eupnea": json.dumps({"format": FORMAT_VERSION} | about)})
    onnx.checker.check_model(model)
    return bytes(model.SerializeToString())


def _trees_node(trees: lightgbm.Booster, source: str, target: str) -> onnx.NodeProto:
    # Called a regressor, a classifier is converted to its raw score, which can be added to others.
    text = re.sub("(?m)^objective=.*", "objective=regression", trees.model_to_string())
    shape = [("rows", FloatTensorType([None, trees.num_feature()]))]
    converted = convert_lightgbm(lightgbm.Booster(model_str=text), None, shape, target_opset=_OPSET)
    node: onnx.NodeProto
    (node,) = (n for n in converted.graph.node if n.op_type == "TreeEnsembleRegressor")
    node.name, node.input[0], node.output[0] = target, source, target
    return node

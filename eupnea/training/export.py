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

from eupnea.models.model import ROW_FORMAT_VERSION
from eupnea.training.trees import Term

_OPSET, _ML_OPSET, _IR_VERSION = 15, 1, 8


def to_onnx(terms: Sequence[Term], *, task: str, threshold: float) -> bytes:
    """The model whose log-odds are the sum of `terms`. Its inputs are the trees' feature names."""
    return heads_to_onnx({"probability": terms}, {"task": task, "threshold": threshold})


def heads_to_onnx(heads: Mapping[str, Sequence[Term]], about: dict[str, Any]) -> bytes:
    """The ONNX file with an output for each of `heads`, whose log-odds are the sum of its terms.

    `about` becomes its metadata, and must hold `task`.
    """
    names = (n for terms in heads.values() for term in terms for n in term.trees.feature_name())
    inputs = list(dict.fromkeys(names))
    nodes, constants = [], {"flat": np.array([-1])}
    for output, terms in heads.items():
        tags = [f"{output}_{number}" for number in range(len(terms))]
        for i, term in zip(tags, terms, strict=True):
            columns = [inputs.index(name) for name in term.trees.feature_name()]
            constants[f"columns_{i}"] = np.array(columns)
            for name in "zero", "low", "high", "weight":
                constants[f"{name}_{i}"] = np.array(getattr(term, name), np.float32)
            nodes += [
                helper.make_node("Gather", ["features", f"columns_{i}"], [f"inputs_{i}"], axis=1),
                trees_node(term.trees, f"inputs_{i}", f"score_{i}"),
                helper.make_node("Sub", [f"score_{i}", f"zero_{i}"], [f"moved_{i}"]),
                helper.make_node("Clip", [f"moved_{i}", f"low_{i}", f"high_{i}"], [f"held_{i}"]),
                helper.make_node("Mul", [f"held_{i}", f"weight_{i}"], [i]),
            ]
        nodes += [
            helper.make_node("Sum", tags, [f"column_{output}"]),
            helper.make_node("Reshape", [f"column_{output}", "flat"], [f"log_odds_{output}"]),
            helper.make_node("Sigmoid", [f"log_odds_{output}"], [output]),
        ]
    return serialised(nodes, constants, [*heads], about | {"inputs": inputs})


def serialised(
    nodes: Sequence[onnx.NodeProto],
    constants: Mapping[str, np.ndarray],
    outputs: Sequence[str],
    about: dict[str, Any],
) -> bytes:
    """The content of a checked ONNX file, whose graph reads `features`.

    `about` becomes its metadata, and must hold `task` and `inputs`. Each output has one value a
    row.
    """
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
    helper.set_model_props(model, {"eupnea": json.dumps({"format": ROW_FORMAT_VERSION} | about)})
    onnx.checker.check_model(model)
    return bytes(model.SerializeToString())


def trees_node(trees: lightgbm.Booster, source: str, target: str) -> onnx.NodeProto:
    """The ONNX node that writes the raw score of `trees` on the tensor `source` to `target`."""
    # Called a regressor, a classifier is converted to its raw score, which can be added to others.
    text = re.sub("(?m)^objective=.*", "objective=regression", trees.model_to_string())
    shape = [("rows", FloatTensorType([None, trees.num_feature()]))]
    converted = convert_lightgbm(lightgbm.Booster(model_str=text), None, shape, target_opset=_OPSET)
    node: onnx.NodeProto
    (node,) = (n for n in converted.graph.node if n.op_type == "TreeEnsembleRegressor")
    node.name, node.input[0], node.output[0] = target, source, target
    return node

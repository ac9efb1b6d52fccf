"""The rhythm model's network and trees as one ONNX file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import lightgbm
import numpy as np
import onnx
from onnx import helper

from eupnea.monitor.indirect.features import MINUTE_LAG_S
from eupnea.training.export import serialised, trees_node
from eupnea.training.optimiser import Network
from eupnea.training.rhythm.network import FIELD, LAYERS

SWING_INPUTS = [
    f"rr_swing_{half}@{ago_s}"
    for ago_s in reversed(range(FIELD // 2))
    for half in ("early", "late")
]
COARSE_INPUTS = [f"rhythm_coarse@{MINUTE_LAG_S + ago_s}" for ago_s in range(0, 60, 5)]


@dataclass(frozen=True)
class Blend:
    """A model whose log-odds are `offset`, plus shares of the trees' and of the network's."""

    trees: lightgbm.Booster
    trees_share: float
    offset: float = 0.0
    network: Network | None = None
    network_share: float = 0.0


def rhythm_to_onnx(beats: Blend, pulse: Blend, threshold: float) -> bytes:
    """The ONNX file that asks `pulse` of a minute with only a pulse rate, and else `beats`."""
    graph = _Graph()
    coarse = graph.add("ReduceMax", graph.known(COARSE_INPUTS), axes=[1])
    is_coarse = graph.add("Greater", coarse, 0.5)
    log_odds = graph.add("Where", is_coarse, _blend(graph, pulse), _blend(graph, beats))
    flat = graph.add("Reshape", log_odds, np.array([-1]))
    graph.nodes.append(helper.make_node("Sigmoid", [flat], ["probability"]))
    about = {"task": "rhythm", "inputs": list(graph.columns), "threshold": threshold}
    return serialised(graph.nodes, graph.constants, ["probability"], about)


@dataclass
class _Graph:
    nodes: list[onnx.NodeProto] = field(default_factory=list)
    constants: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[str, int] = field(default_factory=dict)

    def add(self, operator: str, *operands: str | float | np.ndarray, **attributes: Any) -> str:
        """The name of the result. An operand that is no name becomes a constant."""
        names = [x if isinstance(x, str) else self._constant(x) for x in operands]
        result = f"step{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [result], **attributes))
        return result

    def inputs(self, names: Sequence[str]) -> str:
        columns = [self.columns.setdefault(name, len(self.columns)) for name in names]
        return self.add("Gather", "features", np.array(columns), axis=1)

    def known(self, names: Sequence[str]) -> str:
        """These inputs, with 0 for NaN."""
        values = self.inputs(names)
        return self.add("Where", self.add("IsNaN", values), 0.0, values)

    def _constant(self, value: float | np.ndarray) -> str:
        name = f"constant{len(self.constants)}"
        self.constants[name] = value if isinstance(value, np.ndarray) else np.array(value, "f4")
        return name


def _blend(graph: _Graph, blend: Blend) -> str:
    inputs = graph.inputs(blend.trees.feature_name())
    score = f"trees{len(graph.nodes)}"
    graph.nodes.append(trees_node(blend.trees, inputs, score))
    terms = [graph.add("Mul", score, blend.trees_share)]
    if blend.network:
        swing = graph.known(SWING_INPUTS)
        damping = graph.add("Add", graph.add("Div", graph.add("Abs", swing), 2.0), 1.0)
        squashed = graph.add("Div", swing, graph.add("Sqrt", damping))
        series = graph.add("Reshape", squashed, np.array([-1, 1, FIELD]))
        terms.append(graph.add("Mul", _network(graph, blend.network, series), blend.network_share))
    return graph.add("Sum", *terms, blend.offset)


def _network(graph: _Graph, network: Network, x: str) -> str:
    for layer, (width, stride, channels) in enumerate(LAYERS):
        weights = network[2 * layer].reshape(width, -1, channels).transpose(2, 1, 0)
        x = graph.add("Relu", x) if layer else x
        x = graph.add("Conv", x, weights.copy(), network[2 * layer + 1], strides=[stride])
    return graph.add("Reshape", x, np.array([-1, 1]))

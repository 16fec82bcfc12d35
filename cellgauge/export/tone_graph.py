"""A tone model as ONNX nodes: from the spectrum to each quantity and its deviation."""

from typing import Any

import numpy as np
import onnx
from onnx import helper

from cellgauge.model.regressor import Regressor
from cellgauge.model.sweep import QUANTITIES, Ensemble, ToneModel


class _Nodes:
    """Adds nodes to a graph; arrays among the inputs become constants."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        self._graph = graph

    def __call__(self, operator: str, *inputs: Any, output: str | None = None, **attributes: Any) -> str:
        names = [it if isinstance(it, str) else self._constant(it) for it in inputs]
        if output:
            self._graph.output.append(helper.make_tensor_value_info(output, onnx.TensorProto.FLOAT, ["N", 1]))
        output = output or f"tone_node_{len(self._graph.node)}"
        self._graph.node.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def _constant(self, values: Any) -> str:
        name = f"tone_table_{len(self._graph.initializer)}"
        self._graph.initializer.append(onnx.numpy_helper.from_array(np.asarray(values, np.float32), name))
        return name


def _member(add: _Nodes, features: str, member: Regressor) -> str:
    z = add("Min", add("Max", add("Div", add("Sub", features, member.mean), member.scale), member.low), member.high)
    terms, count = member.premises.shape
    premises = [add("MatMul", z, np.eye(len(member.inputs))[:, k : k + 1]) for k in range(count)]
    if member.widths is None:
        weights, *factors = (add("Pow", it, member.premises[:, k]) for k, it in enumerate(premises))
        for factor in factors:
            weights = add("Mul", weights, factor)
    else:
        away = [add("Div", add("Sub", it, member.premises[:, k]), member.widths[:, k]) for k, it in enumerate(premises)]
        weights = add("Softmax", add("Mul", add("Sum", *(add("Mul", it, it) for it in away)), -0.5), axis=1)
    lines = add("Add", add("MatMul", z, member.coefficients[:, :-1].T), member.coefficients[:, -1])
    return add("MatMul", add("Mul", weights, lines), np.ones((terms, 1)))


def _answer(add: _Nodes, features: str, is_outside: str, name: str, ensemble: Ensemble) -> None:
    share = add("Min", add("Relu", add("Mean", *(_member(add, features, it) for it in ensemble.members))), [1])
    add("Add", add("Mul", share, ensemble.high - ensemble.low), ensemble.low, output=name)
    steps = np.arange(len(ensemble.error_std))
    nearness = add("Relu", add("Sub", 1, add("Abs", add("Sub", add("Mul", share, steps[-1]), steps))))
    least = add("Mul", is_outside, QUANTITIES[name].guess_std)
    add("Max", add("MatMul", nearness, ensemble.error_std[:, None]), least, output=QUANTITIES[name].std_name)


def add_tones(graph: onnx.GraphProto, tones: ToneModel, points: int) -> None:
    """To a graph whose inputs are `z_real_ohm` and `z_imag_ohm`, with this many points."""
    add, picks = _Nodes(graph), np.eye(points)[:, list(tones.points)]
    falls, last = add("MatMul", "z_real_ohm", -np.diff(picks)), add("MatMul", "z_real_ohm", picks[:, -1:])
    parts = add("Concat", falls, add("MatMul", "z_imag_ohm", picks), last, axis=1)
    features = add("Asinh", add("Div", parts, tones.scale_ohm))
    beyond = add("Max", add("Sub", tones.feature_low, features), add("Sub", features, tones.feature_high))
    is_outside = add("Sign", add("Relu", add("ReduceMax", beyond, axes=[1])))
    for name, ensemble in tones.ensembles.items():
        _answer(add, features, is_outside, name, ensemble)

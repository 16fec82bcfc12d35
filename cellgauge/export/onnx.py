"""The polynomial and ANFIS estimators as ONNX graphs, through skl2onnx."""

from typing import Any

import numpy as np
from skl2onnx import convert_sklearn, update_registered_converter
from skl2onnx.common.data_types import FloatTensorType

from cellgauge.training.anfis import AnfisRegressor
from cellgauge.training.estimators import Estimator
from cellgauge.training.polynomial import PolynomialRegressor

_OPSET = 15
_LEAST_LOG_STRENGTH = -60.0  # subnormal numbers are slow


class _Graph:
    """Adds nodes to skl2onnx's container; arrays among the inputs become constants."""

    def __init__(self, scope: Any, container: Any) -> None:
        self._scope, self._container = scope, container

    def __call__(self, operator: str, *inputs: Any, output: str | None = None, **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self._constant(np.asarray(value)) for value in inputs]
        output = output or self._scope.get_unique_variable_name(operator.lower())
        self._container.add_node(
            operator, names, output, name=self._scope.get_unique_operator_name(operator), **attributes
        )
        return output

    def _constant(self, array: Any) -> str:
        name = str(self._scope.get_unique_variable_name("constant"))
        is_index = array.dtype.kind == "i"
        values = array.astype(np.int64 if is_index else np.float32)
        self._container.add_initializer(name, 7 if is_index else 1, list(values.shape), values.ravel())
        return name


# Between the two transposes, rows run along the last axis, so that every operator works on long vectors.
def _rule_strengths(add: _Graph, scaled: str, anfis: AnfisRegressor) -> str:
    squares = []
    for k in range(anfis.centres_.shape[1]):
        # Differences first: expanding the square would cancel badly in float32.
        offsets = add("Sub", add("Gather", scaled, [k], axis=0), anfis.centres_[:, k : k + 1])
        distances = add("Mul", offsets, np.sqrt(0.5) / anfis.widths_[:, k : k + 1])
        squares.append(add("Mul", distances, distances))
    total = add("Sum", *squares)
    logs = add("Max", add("Sub", add("ReduceMin", total, axes=[0]), total), [_LEAST_LOG_STRENGTH])
    strengths = add("Exp", logs)
    return add("Div", strengths, add("MatMul", np.ones((1, len(anfis.centres_))), strengths))


def _monomials(add: _Graph, scaled: str, polynomial: PolynomialRegressor) -> str:
    premises = polynomial.powers_.shape[1]
    picks = np.eye(premises, polynomial.n_features_in_)
    with_one = add("Add", add("MatMul", np.vstack([picks, 0 * picks[:1]]), scaled), np.eye(premises + 1)[:, -1:])
    factors = [
        [*np.repeat(np.arange(premises), powers), *[premises] * polynomial.degree] for powers in polynomial.powers_
    ]
    product = add("Gather", with_one, [row[0] for row in factors], axis=0)
    for place in range(1, polynomial.degree - 1):
        product = add("Mul", product, add("Gather", with_one, [row[place] for row in factors], axis=0))
    return product


def _convert(scope: Any, operator: Any, container: Any) -> None:
    estimator, add = operator.raw_operator, _Graph(scope, container)
    scaler, coef = estimator.scaler_, estimator.coef_
    # The mean goes in two parts, since its own rounding would show through a small scale.
    mean = scaler.mean_.astype(np.float32)[:, None]
    scaled = add("Sub", add("Transpose", operator.inputs[0].full_name), mean)
    scaled = add("Mul", add("Sub", scaled, scaler.mean_[:, None] - mean), 1 / scaler.scale_[:, None])
    scaled = add("Min", add("Max", scaled, scaler.low_[:, None]), scaler.high_[:, None])
    is_anfis = isinstance(estimator, AnfisRegressor)
    weights = _rule_strengths(add, scaled, estimator) if is_anfis else _monomials(add, scaled, estimator)
    terms = add("Mul", weights, add("Add", add("MatMul", coef[:, :-1], scaled), coef[:, -1:]))
    add("Reshape", add("MatMul", np.ones((1, len(coef))), terms), [-1, 1], output=operator.outputs[0].full_name)


def _shape(operator: Any) -> None:
    operator.outputs[0].type = FloatTensorType([None, 1])


update_registered_converter(AnfisRegressor, "CellgaugeAnfis", _shape, _convert)
update_registered_converter(PolynomialRegressor, "CellgaugePolynomial", _shape, _convert)


def to_onnx(estimator: Estimator, inputs: tuple[str, ...]) -> bytes:
    """A float32 graph from `features` (rows, inputs) to `soc` (rows, 1). Its metadata names the inputs."""
    graph = convert_sklearn(
        estimator,
        "cellgauge",
        [("features", FloatTensorType([None, len(inputs)]))],
        final_types=[("soc", FloatTensorType([None, 1]))],
        target_opset=_OPSET,
    )
    graph.metadata_props.add(key="features", value=",".join(inputs))
    return bytes(graph.SerializeToString(deterministic=True))

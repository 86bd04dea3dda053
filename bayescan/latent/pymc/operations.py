"""The NumPy function that does each of PyTensor's operations.

A gradient has hundreds of operations on small arrays, so a call's overhead matters more than its
arithmetic. The common operations therefore skip the checks of PyTensor's own `perform`.
"""

import operator
import pkgutil
import threading
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.tensor.basic import Alloc
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
    indices_from_subtensor,
)

Function = Callable[..., Any]

_FOLDED = {"Add": operator.add, "Mul": operator.mul}  # which take any number of arguments
_ELEMENTWISE: dict[str, Function] = {
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Pow": lambda x, power: x ** (power.item() if power.size == 1 else power),
    "Second": lambda like, x: np.full(np.broadcast(like, x).shape, x),
    "Identity": np.asarray,
    "Reciprocal": np.reciprocal,
    "Clip": np.clip,
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "Log1mexp": lambda x: np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


def operation(node: Any) -> Function:
    """The function of a node's inputs that gives its output, or a list if it has several."""
    op = node.op
    if isinstance(op, Blockwise) and not op.batch_ndim(node):
        return operation(op.core_op.make_node(*node.inputs))
    if isinstance(op, Elemwise):
        return elementwise(node) or _compiled(node)
    if isinstance(op, HasInnerGraph | Blockwise):
        return _compiled(node)
    return _direct(node) or _performed(node)


def elementwise(node: Any) -> Function | None:
    """The function of NumPy or SciPy that does an elementwise operation, if there is one."""
    if not isinstance(node.op, Elemwise):
        return None
    scalar, dtype = node.op.scalar_op, node.outputs[0].dtype
    function: Function
    if (name := type(scalar).__name__) == "Cast":
        return lambda x: x.astype(dtype)
    if pairwise := _FOLDED.get(name):
        function = pairwise if len(node.inputs) == 2 else lambda *all_: reduce(pairwise, all_)
    elif name in _ELEMENTWISE:
        function = _ELEMENTWISE[name]
    elif (spec := getattr(scalar, "nfunc_spec", None)) and spec[1] == len(node.inputs):
        function = pkgutil.resolve_name(spec[0] if "." in spec[0] else f"numpy.{spec[0]}")
    else:
        return None
    kinds = [one.dtype for one in node.inputs]
    if dtype in kinds[:1] or dtype == "bool" or (dtype in kinds and name != "Pow"):
        return function
    return lambda *inputs: function(*(one.astype(dtype) for one in inputs))


def _direct(node: Any) -> Function | None:
    """The function for a common operation that is not elementwise, if this is one."""
    match op := node.op:
        case DimShuffle():
            order = [*op.shuffle, *op.drop]
            added = (None if axis == "x" else slice(None) for axis in op.new_order)
            index = (*added, *[0] * len(op.drop))
            return lambda x: x.transpose(order)[index]
        case Sum():
            return partial(np.add.reduce, axis=op.axis, dtype=node.outputs[0].dtype)
        case Dot():
            return operator.matmul
        case Alloc():
            return lambda x, *shape: np.full(shape, x)
        case Subtensor() | AdvancedSubtensor() if index := _known_index(op, node.inputs[1:]):
            if len(index) == 1 and np.asarray(index[0]).dtype.kind == "i":
                return lambda x, *_: x.take(index[0], axis=0)
            return lambda x, *_: x[index]
        case IncSubtensor() | AdvancedIncSubtensor() if index := _known_index(op, node.inputs[2:]):
            return partial(_changed_at, op, index)
    return None


def _known_index(op: Any, inputs: list[Any]) -> tuple[Any, ...]:
    """An operation's index as NumPy takes it. It is empty unless the index is constant."""
    if not all(isinstance(one, Constant) for one in inputs):
        return ()
    values = [one.data if np.ndim(one.data) else np.asarray(one.data).item() for one in inputs]
    return tuple(indices_from_subtensor(values, getattr(op, "idx_list", None)))


def _changed_at(op: Any, index: tuple[Any, ...], x: Any, y: Any, *_: Any) -> Any:
    x = np.array(x)
    if op.set_instead_of_inc:
        x[index] = y
    elif getattr(op, "ignore_duplicates", True):  # A slice has no duplicates.
        x[index] += y
    else:
        np.add.at(x, index, y)
    return x


def _performed(node: Any) -> Function:
    """One operation, by PyTensor's own Python code."""
    tensors = [isinstance(one.type, pt.TensorType) for one in node.inputs]

    def perform(*inputs: Any) -> Any:
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        arrays = [np.asarray(x) if own else x for x, own in zip(inputs, tensors, strict=True)]
        node.op.perform(node, arrays, storage)
        return storage[0][0] if len(storage) == 1 else [one for (one,) in storage]

    return perform


def _compiled(node: Any) -> Function:
    """One operation, compiled by PyTensor at its first use."""
    inputs = [one if isinstance(one, Constant) else one.type() for one in node.inputs]
    free = [place for place, one in enumerate(inputs) if not isinstance(one, Constant)]
    outputs, lock = node.op.make_node(*inputs).outputs, threading.Lock()

    @cache
    def function() -> Any:
        given = [inputs[at] for at in free]
        return pytensor.function(given, outputs, mode="FAST_RUN", on_unused_input="ignore")

    def call(*values: Any) -> Any:
        with lock:
            found = function()(*(values[at] for at in free))
        return found[0] if len(found) == 1 else found

    return call

"""A mode of PyTensor in which its functions are run by NumPy, and nothing is compiled.

A `Graph` of a model's gradient is slower than the compiled code, but compiling that takes longer
than the usual number of draws. See docs/validation-bayes.md, "Sampling".
"""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out, node_rewriter
from pytensor.link.basic import JITLinker
from pytensor.tensor.math import Sum

from bayescan.latent.pymc.graphs import REWRITES, Graph, without_compiler
from bayescan.latent.pymc.operations import Function


@node_rewriter([Sum])
def _sum_as_product(graph: Any, node: Any) -> list[Any] | None:
    """Write the sum along one axis of a matrix times some vectors as a matrix product."""
    (terms,), axes = node.inputs, node.op.axis
    if terms.ndim != 2 or len(axes or ()) != 1 or getattr(terms.owner, "op", None) != pt.mul:
        return None
    matrices, along, across = [], [], []
    for factor in terms.owner.inputs:
        one = factor.T if axes[0] else factor
        if one.broadcastable[0]:
            across.append(one.dimshuffle(1))
        elif one.broadcastable[1]:
            along.append(one.dimshuffle(0))
        else:
            matrices.append(one)
    if len(matrices) != 1 or not along or matrices[0].dtype != node.outputs[0].dtype:
        return None
    return [reduce(operator.mul, across, reduce(operator.mul, along) @ matrices[0])]


class NumpyLinker(JITLinker):
    """The linker that makes a function's `Graph`."""

    def fgraph_convert(self, fgraph: Any, *_: Any, **__: Any) -> Function:
        own = FunctionGraph(fgraph.inputs, fgraph.outputs, clone=True)
        in2out(_sum_as_product).rewrite(own)
        MergeOptimizer().rewrite(own)
        graph = Graph(own.inputs, own.outputs)
        tensors = [isinstance(one.type, pt.TensorType) for one in own.outputs]

        def call(*inputs: Any) -> list[Any]:
            """Return arrays of the caller's own, since a graph's may be views or constants."""
            found = zip(graph(*inputs), tensors, strict=True)
            return [np.array(value) if tensor else value for value, tensor in found]

        return call

    def jit_compile(self, fn: Function) -> Function:
        return fn

    def create_thunk_inputs(self, storage_map: dict[Any, list[Any]]) -> list[Any]:
        return [storage_map[one] for one in self.fgraph.inputs]


@contextmanager
def in_numpy() -> Iterator[None]:
    """Have every function that PyTensor makes run by NumPy, unless it names a mode of its own."""
    with without_compiler(), pytensor.config.change_flags(mode=Mode(NumpyLinker(), REWRITES)):
        yield

"""PyTensor expressions evaluated by NumPy, one operation at a time.

Compiling an expression takes many seconds, which is longer than a whole fit. Here nothing is
compiled unless NumPy lacks the operation. Threads may share a `Graph`, and when only some inputs
change, only the operations that depend on those are repeated.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from operator import itemgetter
from typing import Any, NamedTuple, cast

import numpy as np
import pytensor
from pytensor.compile import SharedVariable, optdb
from pytensor.graph.basic import Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor.elemwise import DimShuffle

from bayescan.latent.pymc.operations import Function, elementwise, operation

Values = list[Any]
"""The value of every variable of a graph."""

REWRITES = RewriteDatabaseQuery(
    ["fast_run", "local_check_parameter_to_ninf_switch"], position_cutoff=1.55
)
"""PyTensor's usual rewrites, up to those for stability. The later ones only serve a compiler."""


@contextmanager
def without_compiler() -> Iterator[None]:
    """Keep PyTensor from compiling the operations on constants that it works out in passing."""
    with pytensor.config.change_flags(cxx=""), np.errstate(all="ignore"):
        yield


def simplified(outputs: Sequence[Any]) -> list[Any]:
    """The expressions in stable forms, with a density of zero outside a parameter's range."""
    with without_compiler():
        graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
        optdb.query(REWRITES).rewrite(graph)
        return list(graph.outputs)


class _Step(NamedTuple):
    function: Function
    arguments: tuple[int, ...]
    result: int
    needs: frozenset[int]  # the graph's inputs that it depends on


def _padding(variable: Any) -> int:
    """The number of a variable's first axes that are known to have a length of one."""
    shape = getattr(variable.type, "shape", ())
    return next((axis for axis, length in enumerate(shape) if length != 1), len(shape))


class _Program:
    """A list of steps in the making. Each reads some slots of a list of values, and fills one.

    PyTensor pads the arguments of an elementwise operation with leading axes, which NumPy does not
    need. Such operations take their arguments without them, since scalars are then ten times
    quicker. A variable has a slot for each number of axes that it is wanted without.
    """

    def __init__(self, inputs: Sequence[Any]) -> None:
        self.steps: list[_Step] = []
        self.blank: Values = [None] * len(inputs)
        self._needs = [frozenset([place]) for place in range(len(inputs))]
        self._slots = {one: {0: place} for place, one in enumerate(inputs)}

    def _new_slot(self, value: Any, needs: frozenset[int]) -> int:
        self.blank.append(value)
        self._needs.append(needs)
        return len(self.blank) - 1

    def _step(self, function: Function, *arguments: int) -> int:
        """Add a step, and return the slot of its result. One on constants is done at once."""
        if needs := frozenset[int]().union(*(self._needs[slot] for slot in arguments)):
            self.steps.append(_Step(function, arguments, self._new_slot(None, needs), needs))
            return self.steps[-1].result
        with np.errstate(all="ignore"):
            return self._new_slot(function(*(self.blank[slot] for slot in arguments)), needs)

    def slot(self, variable: Any, padded: bool = True) -> int:
        """The slot of a variable's value, with or without its leading axes of length one."""
        slots, dropped = self._slots[variable], 0 if padded else _padding(variable)
        if dropped not in slots:
            ((known, slot),) = slots.items()
            slots[dropped] = self._step(itemgetter((0,) * dropped + (None,) * known), slot)
        return slots[dropped]

    def add_constant(self, variable: Any, value: Any) -> None:
        scalar = isinstance(value, np.ndarray) and not value.ndim
        self._slots[variable] = {0: self._new_slot(value[()] if scalar else value, frozenset())}

    def add_node(self, node: Any) -> None:
        result, dropped = node.outputs[0], _padding(node.outputs[0])
        if isinstance(node.op, DimShuffle):
            (x,) = node.inputs
            if list(node.op.new_order[dropped:]) == list(range(_padding(x), x.ndim)):
                self._slots[result] = {dropped: self.slot(x, padded=False)}
                return
        if (function := elementwise(node)) and dropped == min(map(_padding, node.inputs)):
            arguments = (self.slot(one, padded=False) for one in node.inputs)
            self._slots[result] = {dropped: self._step(function, *arguments)}
            return
        found = self._step(operation(node), *map(self.slot, node.inputs))
        for place, one in enumerate(node.outputs):
            alone = len(node.outputs) == 1
            self._slots[one] = {0: found if alone else self._step(itemgetter(place), found)}


class Graph:
    """Some expressions as a list of steps. Inputs are known by their places in `inputs`."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        program = _Program(inputs)
        for one in graph_inputs(outputs, inputs):
            if isinstance(one, Constant | SharedVariable) and one not in inputs:
                value = one.data if isinstance(one, Constant) else one.get_value()
                program.add_constant(one, value)
        for node in toposort(outputs, inputs):
            program.add_node(node)
        self._outputs = [program.slot(one) for one in outputs]
        self._inputs, self._steps, self._blank = len(inputs), program.steps, program.blank
        self._affected = cache(lambda changed: [s for s in self._steps if s.needs & changed])

    def start(self, given: Mapping[int, Any]) -> Values:
        """Work out all that depends on some inputs alone, such as the data."""
        return _run([s for s in self._steps if s.needs <= given.keys()], self._blank, given)

    def update(self, values: Values, changed: Mapping[int, Any]) -> Values:
        """The values with some inputs changed, or given at last."""
        return _run(self._affected(frozenset(changed)), values, changed)

    def outputs(self, values: Values) -> list[Any]:
        """The values of the expressions themselves."""
        return [values[slot] for slot in self._outputs]

    def __call__(self, *inputs: Any) -> list[Any]:
        with np.errstate(all="ignore"):
            return list(self._whole(*inputs))

    @cached_property
    def _whole(self) -> Function:
        """All the steps as one Python function, which frees each value after its last use.

        Beside a loop over the steps, that takes a quarter less time, and holds fewer arrays.
        """

        def listed(slots: Iterable[int]) -> str:
            return "".join(f"v{slot}, " for slot in slots)

        names = {f"v{slot}": value for slot, value in enumerate(self._blank)}
        last = {slot: step for step in self._steps for slot in step.arguments}
        interim = {step.result for step in self._steps} - set(self._outputs)
        lines = [f"def whole({listed(range(self._inputs))}):"]
        for step in self._steps:
            names[f"f{step.result}"] = step.function
            spent = (slot for slot in interim.intersection(step.arguments) if last[slot] is step)
            lines += [f"v{step.result} = f{step.result}({listed(step.arguments)})"]
            lines += [f"del ({listed(spent)})"]
        exec("\n    ".join([*lines, f"return ({listed(self._outputs)})"]), names)
        return cast(Function, names["whole"])


def _run(steps: Sequence[_Step], values: Values, given: Mapping[int, Any]) -> Values:
    values = values.copy()
    for slot, value in given.items():
        values[slot] = value
    read = values.__getitem__
    with np.errstate(all="ignore"):
        for function, arguments, result, _ in steps:
            values[result] = function(*map(read, arguments))
    return values

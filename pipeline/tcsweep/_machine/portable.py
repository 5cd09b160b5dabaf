"""Evaluate a formula on arrays, to the same bits on any processor. NumPy's exp and pow follow its vector units."""

import ctypes
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .._trace.operations import OPERATIONS
from .._trace.program import Program, numbered
from .stage import LANES, Stage, row, stage
from .tables import Array

_EXACTLY_ROUNDED = {"input", "constant", "where", *(op for op, operation in OPERATIONS.items() if operation.exact)}
_STAGE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


@lru_cache(maxsize=64)
def _as_stage(program: Program) -> Stage:
    return stage(numbered("row:#", program.trace({name: row(name) for name in program.inputs})))


@lru_cache(maxsize=64)
def _is_exactly_rounded(program: Program) -> bool:
    return all(step.op in _EXACTLY_ROUNDED for step in program.instructions)


def each(program: Program, inputs: Mapping[str, Any]) -> Iterable[Array]:
    """The outputs one by one, where that saves a copy. One that reads no array is a single number."""
    return program.compute(inputs) if _is_exactly_rounded(program) else evaluate(program, inputs)


def evaluate(program: Program, inputs: Mapping[str, Any]) -> Array:
    """As `program.evaluate(inputs)`."""
    if _is_exactly_rounded(program):
        return program.evaluate(inputs)
    from .codegen import compiled_address

    compiled, shape = _as_stage(program), np.broadcast_shapes(*(np.shape(value) for value in inputs.values()))
    size = int(np.prod(shape))
    rows = -(-size // LANES)
    ports = np.empty((len(compiled.ports), (rows | 1) * LANES))  # an odd length keeps them off each other's cache sets
    ports[:, size:] = 0
    for values, port in zip(ports, compiled.program.inputs, strict=False):
        values[:size].reshape(shape)[...] = inputs[port.removeprefix("row:")]
    addresses = ports.ctypes.data + ports.strides[0] * np.arange(len(ports))
    _STAGE(compiled_address(compiled))(addresses.ctypes.data, rows)
    return ports[-len(compiled.outputs) :, :size].reshape(-1, *shape)

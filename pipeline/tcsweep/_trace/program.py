"""Programs, which hold traced arithmetic as a flat list that can be hashed, sent to workers and replayed.

Evaluating a program with NumPy, tracing it on other inputs and bounding it are all uses of `Program.replay`, with
different meanings for an instruction. This module also records loops, whose bodies are programs.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._waiting import checkpoint
from .arrays import Traced, Vector
from .linear import eliminate
from .operations import DTYPES, OPERATIONS, Kind
from .value import Value, apply, as_flag, as_number, depending_on, in_order, lift, placeholders, symbol, where

T = TypeVar("T")

_ROUNDS_PER_LOOP = 2  # A root finder takes about so many on fine steps.


class Instruction(NamedTuple):
    """One operation of a program. It has the fields of a `Value`, but `args` are the positions of earlier instructions.

    Beside the keys of `OPERATIONS`, `op` may be one of these:

    - "input" and "constant", whose data are the name and the number.
    - "where", which chooses its second or its third argument by its first.
    - "cast", which reads its argument's bits as another kind.
    - "loop", which `repeat` describes, and "solve", which `linear.solve_linear` does. Both have several results.
    - "item", which picks one of several results. Its data is that one's index.
    - "lookup", "take", "exchange" and "c_library", which `_machine` defines and which only compiled code can do.
    """

    op: str
    args: tuple[int, ...]
    data: Any
    kind: Kind

    @property
    def cost(self) -> float:
        """The rough time that it takes in compiled code, as a number of additions."""
        if self.op == "solve":  # This is the count for Gaussian elimination.
            return float(2 / 3 * self.data**3)
        if self.op == "loop":
            return float(_ROUNDS_PER_LOOP * self.data.cost)
        return OPERATIONS[self.op].cost if self.op in OPERATIONS else 1


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """A function from named inputs to a list of outputs. Two programs are equal if their digests are.

    Attributes:
        instructions: The operations, each after its arguments.
        outputs: The positions of the instructions whose results are the outputs.
        digest: A hash of the outputs' expressions, which is the same in every process.
        shortcut: For the body of a loop that has a `Shortcut`, its `rounds` and a program for its other fields, in
            order. A shortcut changes no result, so the digest leaves it out.
    """

    instructions: tuple[Instruction, ...]
    outputs: tuple[int, ...]
    digest: str
    shortcut: tuple[int, Program] | None = None

    @classmethod
    def of(cls, results: Iterable[Any], cut: Mapping[bytes, str] | None = None) -> Program:
        """Make the program whose outputs are these traced values or numbers.

        `cut` maps keys of values to names. Each such value is replaced by an input of that name.
        """
        checkpoint()  # All tracing comes by here, so this makes it interruptible.
        outputs = [lift(result) for result in results]
        if cut:
            rebuilt: dict[bytes, Value] = {}
            for value in in_order(outputs):
                copy = Value(value.op, tuple(rebuilt[arg.key] for arg in value.args), value.data, value.kind)
                rebuilt[value.key] = symbol(cut[value.key], value.kind) if value.key in cut else copy
            outputs = [rebuilt[output.key] for output in outputs]
        values = in_order(outputs)
        position = {value.key: i for i, value in enumerate(values)}
        return cls(
            tuple(Instruction(v.op, tuple(position[arg.key] for arg in v.args), v.data, v.kind) for v in values),
            tuple(position[output.key] for output in outputs),
            hashlib.sha256(b"".join(output.key for output in outputs)).hexdigest()[:32],
        )

    def __repr__(self) -> str:
        return f"<Program {self.digest[:8]}, {self.size} operations>"

    @property
    def label(self) -> str:
        """The text that stands for a loop's body in the key of the loop. Compiled code is found by such keys."""
        return self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.digest == other.digest

    @cached_property
    def inputs(self) -> dict[str, Kind]:
        """The kind of each input that the program reads, by its name."""
        return {name: kind for op, _, name, kind in self.instructions if op == "input"}

    @property
    def size(self) -> int:
        """The number of operations, counting each loop's body once."""
        return sum(body.size if op == "loop" else 1 for op, _, body, _ in self.instructions)

    @cached_property
    def cost(self) -> float:
        """The rough time that it takes in compiled code, as a number of additions."""
        return sum(instruction.cost for instruction in self.instructions)

    def feeds(self, names: Collection[str], operations: Collection[str]) -> bool:
        """Tell whether any of these operations has an argument that depends on one of these inputs."""
        depends: list[bool] = []
        for op, args, data, _ in self.instructions:
            is_fed = any(depends[arg] for arg in args)
            if is_fed and op in operations:
                return True
            depends.append(is_fed or (op == "input" and data in names))
        return False

    def is_affine(self, names: Collection[str]) -> bool:
        """Tell whether every output is written as a polynomial of degree at most 1 in these inputs."""

        def degree(instruction: Instruction, degrees: list[int]) -> int:
            """Give 0 or 1 for a polynomial of that degree, and more for anything else."""
            match instruction.op, degrees:
                case "input", _:
                    return instruction.data in names
                case "mul", _:
                    return sum(degrees)
                case ("add" | "sub" | "neg", _) | ("div", [_, 0]) | ("where", [0, _, _]):
                    return min(2, max(degrees))
            return 2 * any(degrees)

        return max(self.replay(degree), default=0) <= 1

    def reads(self) -> list[frozenset[str]]:
        """Give, for each output, the names of the inputs that it depends on."""
        return self.replay(lambda one, args: frozenset([one.data] if one.op == "input" else ()).union(*args))

    def replay(self, perform: Callable[[Instruction, list[T]], T]) -> list[T]:
        """Call `perform` on each instruction and its arguments' results in turn, and return the outputs' results."""
        results: list[T] = []
        for instruction in self.instructions:
            results.append(perform(instruction, [results[arg] for arg in instruction.args]))
        return [results[output] for output in self.outputs]

    def trace(self, inputs: Mapping[str, Any], rewrite: Callable[[Value], Value] = lambda value: value) -> Vector:
        """Record the program again with these values for its inputs, and return its outputs.

        Inputs that are not given stay symbols. `rewrite` is called on each value as it is recorded, and what it
        returns is used in that value's place.
        """

        def perform(instruction: Instruction, args: list[Value]) -> Value:
            op, _, data, kind = instruction
            if op == "input" and data in inputs:
                return (as_flag if kind == "flag" else as_number)(lift(inputs[data], kind))
            if op == "where":
                return where(*args)
            return apply(op, *args, data=data) if op in OPERATIONS else Value(op, tuple(args), data, kind)

        outputs = self.replay(lambda instruction, args: rewrite(perform(instruction, args)))
        return np.fromiter(outputs, dtype=object).view(Traced)

    def evaluate(self, inputs: Mapping[str, Any]) -> NDArray[np.float64]:
        """Compute the outputs with NumPy, as one array. Its first axis counts them, and the rest are the inputs'."""
        shape = np.broadcast_shapes(*(np.shape(value) for value in inputs.values()))
        with np.errstate(all="ignore"):
            results = [np.broadcast_to(result, shape) for result in self.compute(inputs)]
        return np.array(results, dtype=float).reshape(len(results), *shape)

    def compute(self, inputs: Mapping[str, Any], blur: Callable[[Any], Any] | None = None) -> list[Any]:
        """Compute the outputs with NumPy, each in the shape of the inputs that it reads.

        `blur` is applied to the result of every operation on floats, to see what rounding errors could do.
        """

        def perform(instruction: Instruction, args: list[Any]) -> Any:
            """Give the instruction's result as an array, or a list of arrays if it has several."""
            op, _, data, kind = instruction
            match op:
                case "input":
                    return np.asarray(inputs[data], DTYPES[kind])
                case "constant":
                    return np.asarray(data, DTYPES[kind])
                case "where":
                    return np.where(*args)
                case "cast":
                    return args[0].view(DTYPES[kind])
                case "item":
                    return args[0][data]
                case "loop":
                    return data._iterate(*args)
                case "solve":
                    entries = np.array(np.broadcast_arrays(*args))
                    return eliminate(entries.reshape(data, data + 1, *entries.shape[1:]))
            result = OPERATIONS[op].in_numpy(args, data)
            return blur(result) if blur and kind == "real" else result

        return self.replay(perform)

    def _iterate(self, limit: Any, *args: Any) -> list[Any]:
        """Run this program with NumPy as the body of a loop. Return the last state, and then whether it is done."""
        state, done, rounds = list(args[: len(self.outputs) - 1]), np.False_, 0
        while (going := ~done & (rounds < limit)).any():
            *following, now_done = self.compute(numbered("a", [*state, *args[len(state) :]]))
            state = [np.where(going, new, old) for old, new in zip(state, following, strict=True)]
            done, rounds = done | (going & now_done), rounds + 1
        return [*state, done]


def substituted(values: Iterable[Value], point: Iterable[Value], x: Iterable[Any]) -> Vector:
    """Give the values with each of the symbols in `point` replaced by the corresponding entry of `x`."""
    return Program.of(values).trace({placeholder.data: entry for placeholder, entry in zip(point, x, strict=True)})


def numbered(prefix: str, values: Iterable[T]) -> dict[str, T]:
    """Name the values by the prefix and their index, as `symbols(prefix, n)` names its inputs."""
    return {f"{prefix}{i}": value for i, value in enumerate(values)}


class Shortcut(NamedTuple):
    """A cheaper round for a loop's usual course, which compiled code tries first, on all of a vector's paths at once.

    The shortcut is repeated from the loop's start until every path `ends`. If it `holds` in every round and `is_right`
    in the last, the loop itself must have been done too, with the very bits of `last`. If not, the loop runs after
    all. Its values may read the loop's state, and whatever the body reads from outside.

    Attributes:
        rounds: The most rounds that the shortcut is tried for.
        holds: Whether this round is a faithful stand-in for the body's.
        ends: Whether the path needs no further round.
        is_right: Whether `last` is the loop's result, given that the path has ended.
        following: The state for the next round. No lane is masked, so a path that has ended must get a state with
            which it repeats this round.
        last: The loop's final state. An entry that nothing reads may be NaN.
    """

    rounds: int
    holds: Value
    ends: Value
    is_right: Value
    following: Sequence[Any]
    last: Sequence[Any]


# What the body of a loop returns: the next state, whether the loop is done, and perhaps a shortcut.
Round = tuple[Sequence[Value], Value] | tuple[Sequence[Value], Value, Shortcut]


def repeat(body: Callable[[list[Value]], Round], start: Sequence[Any], limit: Any) -> tuple[list[Value], Value]:
    """Record a loop that applies `state, done = body(state)` until it is done, and at most `limit` times.

    Each path may have its own limit, and a path that is done keeps its state while others go on. A limit of 0 or 1
    makes a conditional, which costs next to nothing if no path of a vector takes it.

    Whatever does not depend on the state is computed once, before the loop. So the "loop" operation has as arguments
    the limit, the first state and then those fixed values. Its data is the body as a program, whose inputs a0, a1, ...
    are the state and the fixed values, and whose outputs are the next state and `done`.

    Returns:
        The last state, and whether it was done.
    """
    first = [lift(value) for value in start]
    with placeholders(first) as state:
        following, done, *shortcuts = body(state)
    results = [*map(lift, following), lift(done, "flag")]
    values = in_order(results)
    varying = depending_on(state, values)
    args = (arg for value in values if value.key in varying for arg in value.args)
    fixed = {arg.key: arg for arg in args if arg.key not in varying and arg.op != "constant"}
    fixed.update((result.key, result) for result in results if result.key not in varying)
    names = {key: f"a{i}" for i, key in enumerate([*(value.key for value in state), *fixed])}
    program = Program.of(results, cut=names)
    for rounds, *flags, onward, final in shortcuts:
        program = replace(program, shortcut=(rounds, Program.of([*flags, *onward, *final], cut=names)))
    loop = Value("loop", (lift(limit), *first, *fixed.values()), program)
    *last, finished = (Value("item", (loop,), i, result.kind) for i, result in enumerate(results))
    return last, finished

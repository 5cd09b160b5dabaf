"""The frame of every compiled function: how it finds its numbers, and how it can be interrupted.

A function takes an array of addresses and a count of events. The addresses are those of its stage's ports, then of its
tables, and last of some scratch memory. It returns 0, or 1 if a Python exception has been raised within it. Memory is
counted in *slots*, each of which has a number for every lane.

The first number in the scratch memory adds up the operations that have been done, by all the functions that share it.
Whenever that passes a limit, the code takes the interpreter's lock and calls `checkpoint`. Every loop counts its rounds
in this way, so a single step of a path can be interrupted too, however many jumps it has.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core import cgutils

from .._waiting import checkpoint
from .stage import LANES, Stage

DOUBLE, WORD, INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
LANE_MASK = ir.IntType(LANES)  # This integer has a bit for each lane.
TYPES = {
    "real": ir.VectorType(DOUBLE, LANES),
    "bits": ir.VectorType(WORD, LANES),
    "flag": ir.VectorType(ir.IntType(1), LANES),
}
_SIGNATURE = ir.FunctionType(INDEX, [WORD.as_pointer(), WORD])
COUNTER_SLOTS = 1  # The count of operations takes this many slots at the start of the scratch memory.
_SCRATCH = "memory:scratch"  # This is that memory's name among the addresses.

# An operation on 16 lanes takes from 0.3 ns to 3 ns, by the width of the processor's vectors. More between checkpoints
# would delay Ctrl-C. Fewer would cost time where the interpreter's lock is busy, since each may wait 5 ms for it.
_OPERATIONS_BETWEEN_CHECKPOINTS = 2 * 10**8
# The code finds `checkpoint` by this name when it is linked. An address within it would not hold in another process.
_CHECKPOINT = "tcsweep.checkpoint"
binding.add_symbol(_CHECKPOINT, id(checkpoint))


class Place(NamedTuple):
    """The place of a vector in memory, which is `slot` slots after the address that has this `name`."""

    name: str
    slot: int = 0


def addresses_of(stage: Stage) -> dict[str, int]:
    """Give the position of each address, by its name, in the array that the stage's functions take."""
    names = [*stage.ports, *(f"table:{name}" for name in stage.tables), _SCRATCH]
    return {name: i for i, name in enumerate(names)}


def in_scratch(slot: int) -> Place:
    return Place(_SCRATCH, slot)


@contextmanager
def while_loop(builder: Any, holds: Callable[[], Any]) -> Iterator[None]:
    """Write a loop whose body is what the block writes. `holds` writes the test before each round, and returns it."""
    test, body, after = (builder.append_basic_block(name) for name in ("test", "body", "after"))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(holds(), body, after)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(after)


def call_by_name(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Write a call of a function that is defined elsewhere, as in LLVM or the C library. `result` is its type."""
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


class Function:
    """A function that is being written, in a module of its own.

    Attributes:
        module: LLVM's module.
        builder: The builder that appends to the function.
        arguments: Its first argument, the array of addresses.
        count: Its second argument, the count of events.
    """

    def __init__(self, name: str, addresses: dict[str, int]) -> None:
        self.module, self._positions = ir.Module(name), addresses
        function = ir.Function(self.module, _SIGNATURE, name)
        function.attributes.add("nounwind")
        self.arguments, self.count = function.args
        self.arguments.add_attribute("noalias")  # Nothing writes to it, so LLVM may read an address wherever it likes.
        self.builder = ir.IRBuilder(function.append_basic_block("entry"))

    def address(self, name: str) -> Any:
        """Load the address of this name, as a pointer to vectors of floats."""
        builder = self.builder
        word = builder.load(builder.gep(self.arguments, [WORD(self._positions[name])]))
        return builder.inttoptr(word, TYPES["real"].as_pointer())

    def _pointer(self, place: Place, event: Any, kind: Any) -> Any:
        slot = event if place.name.startswith("row:") else WORD(place.slot)
        return self.builder.bitcast(self.builder.gep(self.address(place.name), [slot]), kind.as_pointer())

    def load(self, place: Place, kind: str, event: Any = None) -> Any:
        """Load a vector of this kind. A row has a slot for each event, so for a row `event` says which."""
        return self.builder.load(self._pointer(place, event, TYPES[kind]), align=8)

    def store(self, place: Place, value: Any, event: Any = None) -> None:
        self.builder.store(value, self._pointer(place, event, value.type), align=8)

    def _return_if(self, has_raised: Any) -> None:
        with self.builder.if_then(has_raised, likely=False):
            self.builder.ret(INDEX(1))

    def call_another(self, name: str, count: Any) -> None:
        """Call another function of the same stage, and pass on its exception."""
        status = call_by_name(self.builder, name, INDEX, self.arguments, count)
        self._return_if(self.builder.icmp_unsigned("!=", status, INDEX(0)))

    def spend(self, operations: Any) -> None:
        """Count these operations as done, and call `checkpoint` if that is due."""
        builder = self.builder
        counter = self._pointer(in_scratch(0), None, WORD)
        total = builder.add(builder.load(counter), operations)
        builder.store(total, counter)
        before = builder.block
        with builder.if_then(builder.icmp_unsigned(">", total, WORD(_OPERATIONS_BETWEEN_CHECKPOINTS))):
            before.terminator.set_weights([1, 10**6])  # Then LLVM saves registers only within this rare branch.
            builder.store(WORD(0), counter)
            self._return_if(builder.call(self._checkpoint, []))

    @cached_property
    def _checkpoint(self) -> Any:
        """A function that calls `checkpoint`, and returns whether that has raised an exception."""
        function = ir.Function(self.module, ir.FunctionType(ir.IntType(1), []), "checkpoint")
        function.linkage = "internal"
        for attribute in ("cold", "noinline", "nounwind"):
            function.attributes.add(attribute)
        builder = ir.IRBuilder(function.append_basic_block("entry"))
        an_object = cgutils.voidptr_t
        callee = ir.GlobalVariable(self.module, an_object.pointee, _CHECKPOINT)
        lock = call_by_name(builder, "PyGILState_Ensure", INDEX)
        result = call_by_name(builder, "PyObject_CallNoArgs", an_object, callee)
        call_by_name(builder, "Py_DecRef", ir.VoidType(), result)
        call_by_name(builder, "PyGILState_Release", ir.VoidType(), lock)
        builder.ret(cgutils.is_null(builder, result))
        return function

    def finished(self) -> Any:
        """End the function, and return its module."""
        self.builder.ret(INDEX(0))
        return self.module

"""The frame of every compiled function: how it finds its numbers, and how it can be interrupted.

A function takes an array of addresses and a count. The addresses are those of its stage's ports, then of its tables,
and last of some scratch memory. It returns 0, or 1 if a Python exception has been raised within it.

The first number in the scratch memory adds up the operations that have been done, by all the functions that share it.
Whenever that passes a limit, the code takes the interpreter's lock and calls `checkpoint`. Every loop counts its rounds
in this way, so a single step of a path can be interrupted too, however many jumps it has.
"""

from functools import cached_property
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from .._waiting import checkpoint
from .stage import LANES, Stage

DOUBLE, WORD, INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
TYPES = {
    "real": ir.VectorType(DOUBLE, LANES),
    "bits": ir.VectorType(WORD, LANES),
    "flag": ir.VectorType(ir.IntType(1), LANES),
}
SIGNATURE = ir.FunctionType(INDEX, [WORD.as_pointer(), WORD])
COUNTER_SLOTS = 1  # at the start of the scratch memory
SCRATCH = "scratch"  # its name among the addresses

# An operation on 16 lanes takes from 0.3 ns to 3 ns, by the width of the processor's vectors. More between checkpoints
# would delay Ctrl-C. Fewer would cost time where the interpreter's lock is busy, since each may wait 5 ms for it.
_OPERATIONS_BETWEEN_CHECKPOINTS = 2 * 10**8


class Place(NamedTuple):
    """A vector is kept so many slots after the address of this name. A slot has a number for each lane."""

    name: str
    slot: int = 0


def addresses_of(stage: Stage) -> dict[str, int]:
    """The position of each address in the array that the stage's functions take."""
    names = [*stage.ports, *(f"table:{name}" for name in stage.tables), f"memory:{SCRATCH}"]
    return {name: i for i, name in enumerate(names)}


def in_scratch(slot: int) -> Place:
    return Place(f"memory:{SCRATCH}", slot)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


class Function:
    """A function that is being written, in a module of its own."""

    def __init__(self, name: str, addresses: dict[str, int]) -> None:
        self.module, self._positions = ir.Module(name), addresses
        function = ir.Function(self.module, SIGNATURE, name)
        function.attributes.add("nounwind")
        self.arguments, self.count = function.args
        self.arguments.add_attribute("noalias")  # nothing writes to it, so an address may be read where it is needed
        self.builder = ir.IRBuilder(function.append_basic_block("entry"))

    def address(self, name: str) -> Any:
        builder = self.builder
        word = builder.load(builder.gep(self.arguments, [WORD(self._positions[name])]))
        return builder.inttoptr(word, TYPES["real"].as_pointer())

    def _pointer(self, place: Place, event: Any, kind: Any) -> Any:
        slot = event if place.name.startswith("row:") else WORD(place.slot)
        return self.builder.bitcast(self.builder.gep(self.address(place.name), [slot]), kind.as_pointer())

    def load(self, place: Place, kind: str, event: Any = None) -> Any:
        """A row is read at the slot of the `event`."""
        return self.builder.load(self._pointer(place, event, TYPES[kind]), align=8)

    def store(self, place: Place, value: Any, event: Any = None) -> None:
        self.builder.store(value, self._pointer(place, event, value.type), align=8)

    def call(self, name: str, result: Any, *args: Any) -> Any:
        """Call a function of LLVM or of the C library."""
        return _call(self.builder, name, result, *args)

    def _return_if(self, has_raised: Any) -> None:
        with self.builder.if_then(has_raised, likely=False):
            self.builder.ret(INDEX(1))

    def call_another(self, name: str, count: Any) -> None:
        """Call another function of the same stage, and pass on its exception."""
        self._return_if(self.builder.icmp_unsigned("!=", self.call(name, INDEX, self.arguments, count), INDEX(0)))

    def spend(self, operations: Any) -> None:
        """Count these operations as done, and call `checkpoint` if that is due."""
        builder = self.builder
        counter = self._pointer(in_scratch(0), None, WORD)
        builder.store(total := builder.add(builder.load(counter), operations), counter)
        before = builder.block
        with builder.if_then(builder.icmp_unsigned(">", total, WORD(_OPERATIONS_BETWEEN_CHECKPOINTS))):
            before.terminator.set_weights([1, 10**6])  # so that the registers are saved for the calls only in here
            builder.store(WORD(0), counter)
            self._return_if(builder.call(self._checkpoint, []))

    @cached_property
    def _checkpoint(self) -> Any:
        """A function that calls `checkpoint`, and returns whether that has raised an exception."""
        function, an_object = (
            ir.Function(self.module, ir.FunctionType(ir.IntType(1), []), "checkpoint"),
            cgutils.voidptr_t,
        )
        function.linkage = "internal"
        for attribute in ("cold", "noinline", "nounwind"):
            function.attributes.add(attribute)
        builder = ir.IRBuilder(function.append_basic_block("entry"))
        lock = _call(builder, "PyGILState_Ensure", INDEX)
        result = _call(builder, "PyObject_CallNoArgs", an_object, WORD(id(checkpoint)).inttoptr(an_object))
        _call(builder, "Py_DecRef", ir.VoidType(), result)
        _call(builder, "PyGILState_Release", ir.VoidType(), lock)
        builder.ret(cgutils.is_null(builder, result))
        return function

    def finished(self) -> Any:
        self.builder.ret(INDEX(0))
        return self.module

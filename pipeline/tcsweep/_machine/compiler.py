"""Compile a stage into a function that applies it to a block of events, and keep the code while it is of use."""

import threading
import weakref
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from numba.core import cgutils

from .._waiting import checkpoint, sheltered
from .codegen import LONGEST_WHOLE, Emitter, weight
from .function import COUNTER_SLOTS, WORD, Function, Place, addresses_of
from .llvm import Library
from .splitting import Splitter
from .stage import Stage

_STAGES_KEPT = 128  # beyond those that a machine holds; each takes about 0.1 MB, and 0.05 s to compile again
_ENTRY = "tcsweep.stage"


@dataclass(frozen=True, eq=False)
class Code:
    """A compiled stage, which is called as function.py describes. The address is good while this object lives."""

    address: int
    scratch_slots: int


def _write_whole(function: Function, stage: Stage) -> None:
    """States and constants stay in registers from one event to the next."""
    builder, program, kinds = function.builder, stage.program, stage.program.inputs
    kept = {port: function.load(Place(port), kinds.get(port, "real")) for port in stage.ports if port[:4] != "row:"}
    local = {port: cgutils.alloca_once_value(builder, value) for port, value in kept.items()}
    emitter = Emitter(function)
    # LLVM would not move a call to the C library out of the loop.
    fixed = emitter.as_far_as_possible(program, {port: value for port, value in kept.items() if ":" not in port})

    def advance(emitter: Emitter, event: Any) -> None:
        inputs = {
            port: builder.load(local[port]) if port in local else function.load(Place(port), kind, event)
            for port, kind in kinds.items()
        }
        for port, value in zip(stage.outputs, emitter.emit(program, inputs, fixed), strict=True):
            if port in local:
                builder.store(value, local[port])
            else:
                function.store(Place(port), value, event)

    with cgutils.for_range(builder, function.count) as event:
        if any(step.op == "loop" and step.data.shortcut for step in program.instructions):
            # The whole event is written twice, so that what follows a shortcut knows that it succeeded.
            long_way, after = builder.append_basic_block("long_way"), builder.append_basic_block("advanced")
            advance(Emitter(function, long_way), event.index)
            builder.branch(after)
            builder.position_at_end(long_way)
            advance(emitter, event.index)
            builder.branch(after)
            builder.position_at_end(after)
        else:
            advance(emitter, event.index)
    for port in stage.outputs:
        if port in local:
            function.store(Place(port), builder.load(local[port]))
    function.spend(builder.mul(function.count, WORD(weight(program))))


def _compile(stage: Stage, library: Library) -> Code:
    function, slots = Function(_ENTRY, addresses := addresses_of(stage)), COUNTER_SLOTS
    if weight(stage.program) <= LONGEST_WHOLE:
        _write_whole(function, stage)
    else:
        slots = Splitter(function, addresses, library).write(stage)
    library.add(function.finished())
    return Code(library.address(_ENTRY), slots)


_compiling = threading.Lock()
_in_use = weakref.WeakValueDictionary[Stage, Code]()
_libraries: dict[Library, weakref.ref[Code]] = {}


def _compile_once(stage: Stage) -> Code:
    """Code that nothing holds any more is freed here. A finaliser would run in any thread, and could swallow Ctrl-C."""
    while not _compiling.acquire(timeout=0.1):
        checkpoint()
    try:
        if code := _in_use.get(stage):  # another thread asked first
            return code
        for unused in [library for library, code_of_it in _libraries.items() if code_of_it() is None]:
            del _libraries[unused]
            unused.close()
        library = Library()
        try:
            _in_use[stage] = code = _compile(stage, library)
        except BaseException:
            library.close()
            raise
        _libraries[library] = weakref.ref(code)
        return code
    finally:
        _compiling.release()


@lru_cache(maxsize=_STAGES_KEPT)
def compiled(stage: Stage) -> Code:
    """The stage's machine code. It is compiled once, however many threads ask."""
    return _in_use.get(stage) or sheltered(lambda: _compile_once(stage))

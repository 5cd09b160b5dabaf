"""Compile a stage into a function that applies it to a block of events, and keep the code while it is of use."""

import hashlib
import pickle
import threading
import weakref
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from numba.core import cgutils

from .._version import build
from .._waiting import SECONDS_BETWEEN_CHECKPOINTS, checkpoint, sheltered
from . import code_cache
from .codegen import LONGEST_WHOLE, Emitter, weight
from .function import COUNTER_SLOTS, WORD, Function, Place, addresses_of
from .llvm import Library, toolchain
from .splitting import Splitter
from .stage import Stage

# The code of this many stages is kept beyond those that a machine holds. Each takes about 0.1 MB to keep, and 0.05 s to
# compile again.
_STAGES_KEPT = 128
_ENTRY = "tcsweep.stage"


@dataclass(frozen=True, eq=False)
class Code:
    """A compiled stage, which is called as function.py describes.

    Attributes:
        address: The address of the function. It is good for as long as this object lives.
        scratch_slots: The number of slots of scratch memory that the function needs.
    """

    address: int
    scratch_slots: int


def _write_whole(function: Function, stage: Stage) -> None:
    """Write the stage as one function, in which states and constants stay in registers from one event to the next."""
    builder, program, kinds = function.builder, stage.program, stage.program.inputs
    kept = [port for port in stage.ports if not port.startswith("row:")]
    loaded = {port: function.load(Place(port), kinds.get(port, "real")) for port in kept}
    local = {port: cgutils.alloca_once_value(builder, value) for port, value in loaded.items()}
    emitter = Emitter(function)
    # What depends only on constants is computed once. LLVM would not move a call to the C library out of the loop.
    fixed = emitter.emit_available(program, {port: loaded[port] for port in stage.constants})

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
        if any(op == "loop" and body.shortcut for op, _, body, _ in program.instructions):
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


def _compile(stage: Stage, library: Library) -> int:
    """Compile the stage into the library, and return the number of slots of scratch memory that it needs.

    It becomes one function if it is short enough, and otherwise several.
    """
    addresses = addresses_of(stage)
    function = Function(_ENTRY, addresses)
    if weight(stage.program) <= LONGEST_WHOLE:
        _write_whole(function, stage)
        slots = COUNTER_SLOTS
    else:
        slots = Splitter(function, addresses, library).write(stage)
    library.add(function.finished())
    return slots


def _load_or_compile(stage: Stage, library: Library) -> Code:
    """Put the stage's code into the library, from the cache on disk if that has it. New code is added to the cache."""
    facts = stage.program.digest, stage.ports, stage.outputs, build(), toolchain()
    key = hashlib.sha256(repr(facts).encode()).digest()
    if kept := code_cache.load(key):
        slots, object_files = pickle.loads(kept)
        for object_file in object_files:
            library.load(object_file)
    else:
        slots = _compile(stage, library)
        code_cache.save(key, pickle.dumps((slots, library.object_files)))
    return Code(library.address(_ENTRY), slots)


_compiling = threading.Lock()
_in_use = weakref.WeakValueDictionary[Stage, Code]()
_libraries: dict[Library, weakref.ref[Code]] = {}


def _compile_once(stage: Stage) -> Code:
    """Wait until no other thread is compiling, and then compile the stage unless that has been done meanwhile.

    Code that nothing holds any more is freed here too. A finaliser could run in any thread, and swallow Ctrl-C.
    """
    while not _compiling.acquire(timeout=SECONDS_BETWEEN_CHECKPOINTS):
        checkpoint()
    try:
        if code := _in_use.get(stage):
            return code
        for unused in [library for library, code_of_it in _libraries.items() if code_of_it() is None]:
            del _libraries[unused]
            unused.close()
        library = Library()
        try:
            _in_use[stage] = code = _load_or_compile(stage, library)
        except BaseException:
            library.close()
            raise
        _libraries[library] = weakref.ref(code)
        return code
    finally:
        _compiling.release()


@lru_cache(maxsize=_STAGES_KEPT)
def compiled(stage: Stage) -> Code:
    """Give the stage's machine code. It is compiled once, however many threads ask."""
    return _in_use.get(stage) or sheltered(lambda: _compile_once(stage))

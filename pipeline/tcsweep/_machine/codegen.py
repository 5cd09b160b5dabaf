"""Compile a stage with Numba into a loop over vectors of paths.

The code is written in LLVM's portable vector types, so it never depends on a loop being auto-vectorised, and
LLVM fits it to whatever vector units the processor has. No fast-math flag is set: NaN and inf stay visible.
"""

import hashlib
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .._trace.arrays import symbols
from .._trace.operations import check_covered
from .._trace.program import Instruction, Program, numbered
from .._trace.value import Value
from . import elementary, ring_code, special
from .pieces import piecewise
from .stage import LANES, Stage
from .tables import TERMS

_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_TYPES = {
    "real": ir.VectorType(_DOUBLE, LANES),
    "bits": ir.VectorType(_WORD, LANES),
    "flag": ir.VectorType(ir.IntType(1), LANES),
}
_REAL_OPS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_BIT_OPS = {
    "add": "add",
    "sub": "sub",
    "and": "and_",
    "or": "or_",
    "xor": "xor",
    "not": "not_",
    "shl": "shl",
    "shr": "lshr",
}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_INTRINSICS = {
    "abs": "fabs",
    "sqrt": "sqrt",
    "floor": "floor",
    "fma": "fma",
}  # not fmuladd, which rounds as the processor likes
_EXPANSIONS: dict[str, Callable[..., Value]] = {**special.FUNCTIONS, "pow": elementary.power}
_EXPANSIONS |= {name: getattr(elementary, name) for name in ("exp", "log", "expm1", "log1p")}
_EXPANSIONS |= {"lines": piecewise, "stairs": piecewise}
_FROM_C = ("log2", "log10", "cbrt", "tgamma", "c.sin", "c.cos", "c.fmod")
check_covered("the compiler", [*_REAL_OPS, *_BIT_OPS, *_COMPARISONS, *_INTRINSICS, *_EXPANSIONS, *_FROM_C, "take"])


@lru_cache(maxsize=256)
def _expansion(op: str, arguments: int, data: Any) -> Program:
    return Program.of([_EXPANSIONS[op](*symbols("a", arguments), *([] if data is None else [data]))])


class _Emitter:
    """Writes the instructions of a program as vector code. Given a block to fall back on, it takes loops' shortcuts."""

    def __init__(self, builder: Any, tables: Mapping[str, Any], long_way: Any = None) -> None:
        self.builder, self.tables, self.long_way = builder, tables, long_way

    def emit(self, program: Program, inputs: Mapping[str, Any], known: Sequence[Any] = ()) -> list[Any]:
        results = self.as_far_as_possible(program, inputs, known)
        return [results[output] for output in program.outputs]

    def as_far_as_possible(self, program: Program, inputs: Mapping[str, Any], known: Sequence[Any] = ()) -> list[Any]:
        """Each instruction's result, or None where an input is missing. Those that are `known` are kept."""
        results = list(known) or [None] * len(program.instructions)
        for i, step in enumerate(program.instructions):
            args = [results[arg] for arg in step.args]
            if results[i] is None and all(arg is not None for arg in args):
                results[i] = inputs.get(step.data) if step.op == "input" else self._one(step, args)
        return results

    def _one(self, step: Instruction, args: list[Any]) -> Any:
        builder, op, result_type = self.builder, step.op, _TYPES[step.kind]
        match op:
            case "constant":
                return ir.Constant(result_type, [step.data] * LANES)
            case "where":
                return builder.select(*args)
            case "cast":
                return builder.bitcast(args[0], result_type)
            case "item":
                return args[0][step.data]
            case "lookup":
                return self._lookup(self.tables[step.data], args[0])
            case "exchange":
                return ring_code.exchange(builder, *args)
            case "take":
                return self._take(step.data, args[0])
            case "loop" if self.long_way and step.data.shortcut:
                return self._shortcut(step.data.shortcut, args[1:])
            case "loop":
                return self._loop(step.data, args[0], args[1:])
        if op in _COMPARISONS:
            return builder.fcmp_ordered(_COMPARISONS[op], *args)
        if step.kind != "real":
            return getattr(builder, _BIT_OPS[op])(*args)
        if op in _REAL_OPS:
            return getattr(builder, _REAL_OPS[op])(*args)
        if op in _EXPANSIONS:
            return self.emit(_expansion(op, len(args), step.data), numbered("a", args))[0]
        if op in _INTRINSICS:
            return self._call(f"llvm.{_INTRINSICS[op]}.v{LANES}f64", args)
        return self._lane_by_lane(op.removeprefix("c."), args)

    def _call(self, name: str, args: list[Any]) -> Any:
        signature = ir.FunctionType(args[0].type, [arg.type for arg in args])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), args)

    def _lane_by_lane(self, c_function: str, args: list[Any]) -> Any:
        builder = self.builder
        vectors = [cgutils.alloca_once_value(builder, arg) for arg in args]
        with cgutils.for_range(builder, _WORD(LANES)) as lane:
            entries = [builder.gep(builder.bitcast(one, _DOUBLE.as_pointer()), [lane.index]) for one in vectors]
            builder.store(self._call(c_function, [builder.load(entry) for entry in entries]), entries[0])
        return builder.load(vectors[0])

    def _take(self, numbers: bytes, places: Any) -> Any:
        builder, name = self.builder, f"table.{hashlib.sha256(numbers).hexdigest()}"
        table = builder.module.globals.get(name)
        if table is None:
            table = cgutils.global_constant(builder, name, cgutils.make_bytearray(numbers))
        first, found = builder.bitcast(table, _DOUBLE.as_pointer()), ir.Constant(_TYPES["real"], ir.Undefined)
        for lane in map(_INDEX, range(LANES)):
            entry = builder.load(builder.gep(first, [builder.extract_element(places, lane)]), align=1)
            found = builder.insert_element(found, entry, lane)
        return found

    def _shuffle(self, a: Any, b: Any, picks: Any) -> Any:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(picks)), list(picks)))

    def _joined(self, a: Any, b: Any) -> Any:
        return self._shuffle(a, b, range(2 * a.type.count))

    def _transposed(self, pieces: Sequence[Any]) -> list[Any]:
        """Eight pieces of four terms. These are the processor's cheap shuffles, which LLVM does not find by itself."""
        a, b, c, d = (self._joined(pieces[i], pieces[i + 2]) for i in (0, 1, 4, 5))
        terms = []
        for pair, side in product((0, 2), (0, 1)):
            mixed = [place + side + 8 * second for place in range(0, 8, 2) for second in (0, 1)]
            picks = [place + pair + second for place in range(0, 16, 4) for second in (0, 1)]
            terms.append(self._shuffle(self._shuffle(a, b, mixed), self._shuffle(c, d, mixed), picks))
        return terms

    def _lookup(self, table: Any, pieces: Any) -> list[Any]:
        """Load each lane's coefficients whole and transpose them, which is faster than a gather for each."""
        builder, piece = self.builder, ir.VectorType(_DOUBLE, TERMS).as_pointer()
        offsets = builder.mul(pieces, ir.Constant(_TYPES["bits"], [8 * TERMS] * LANES))
        table = builder.bitcast(table, ir.IntType(8).as_pointer())
        addresses = (builder.gep(table, [builder.extract_element(offsets, _INDEX(lane))]) for lane in range(LANES))
        loaded = [builder.load(builder.bitcast(address, piece), align=8) for address in addresses]
        return list(map(self._joined, self._transposed(loaded[:8]), self._transposed(loaded[8:])))

    def _loop(self, body: Program, limit: Any, args: list[Any]) -> list[Any]:
        builder, count = self.builder, len(body.outputs) - 1
        zero, one = (ir.Constant(_TYPES["real"], [number] * LANES) for number in (0.0, 1.0))
        starts = [*args[:count], ir.Constant(_TYPES["flag"], [False] * LANES), zero]
        *state, done, rounds = (cgutils.alloca_once_value(builder, start) for start in starts)
        test, top, after = (builder.append_basic_block(name) for name in ("test", "repeat", "repeated"))
        builder.branch(test)
        builder.position_at_end(test)
        going = builder.and_(builder.not_(builder.load(done)), builder.fcmp_ordered("<", builder.load(rounds), limit))
        mask = ir.IntType(LANES)
        builder.cbranch(builder.icmp_unsigned("!=", builder.bitcast(going, mask), mask(0)), top, after)
        builder.position_at_end(top)
        current = [builder.load(slot) for slot in state]
        *following, now_done = self.emit(body, numbered("a", [*current, *args[count:]]))
        for slot, old, new in zip(state, current, following, strict=True):
            builder.store(builder.select(going, new, old), slot)
        builder.store(builder.or_(builder.load(done), builder.and_(going, now_done)), done)
        builder.store(builder.fadd(builder.load(rounds), one), rounds)
        builder.branch(test)
        builder.position_at_end(after)
        return [builder.load(slot) for slot in (*state, done)]

    def _shortcut(self, shortcut: tuple[int, Program], args: list[Any]) -> list[Any]:
        """No lane is masked here, so LLVM sees which states keep their first values, and folds them in."""
        rounds, program = shortcut
        builder, count, mask = self.builder, (len(program.outputs) - 3) // 2, ir.IntType(LANES)
        state, last = ([cgutils.alloca_once_value(builder, start) for start in args[:count]] for _ in range(2))
        after = builder.append_basic_block("ended")

        def in_every_lane(flag: Any) -> Any:
            return builder.icmp_unsigned("==", builder.bitcast(flag, mask), mask(-1))

        def one_round() -> None:
            inputs = numbered("a", [*map(builder.load, state), *args[count:]])
            holds, ends, is_right, *values = self.emit(program, inputs)
            for slot, value in zip([*state, *last], values, strict=True):
                builder.store(value, slot)
            with builder.if_then(builder.not_(in_every_lane(holds)), likely=False):
                builder.branch(self.long_way)
            with builder.if_then(in_every_lane(ends)):
                builder.cbranch(in_every_lane(is_right), after, self.long_way)

        one_round()  # apart, so that all its starting values fold
        with cgutils.for_range(builder, _WORD(rounds - 1)):
            one_round()
        builder.branch(self.long_way)
        builder.position_at_end(after)
        return [*map(builder.load, last), ir.Constant(_TYPES["flag"], [True] * LANES)]


def _emit_stage(builder: Any, stage: Stage, arguments: Any, rows: Any) -> None:
    """`arguments` points to the address of each port, then of each table."""
    names = [*stage.ports, *stage.tables]
    words = [builder.load(builder.gep(arguments, [_WORD(i)])) for i in range(len(names))]
    address = {
        port: builder.inttoptr(word, _DOUBLE.as_pointer()) for port, word in zip(stage.ports, words, strict=False)
    }
    tables = zip(stage.tables, words[len(stage.ports) :], strict=True)
    emitter = _Emitter(builder, {name: builder.inttoptr(word, _DOUBLE.as_pointer()) for name, word in tables})
    kinds = stage.program.inputs

    def pointer(port: str, vector_type: Any, index: Any) -> Any:
        return builder.gep(builder.bitcast(address[port], vector_type.as_pointer()), [index])

    def load(port: str, index: Any) -> Any:
        return builder.load(pointer(port, _TYPES[kinds.get(port, "real")], index), align=8)

    def store(port: str, value: Any, index: Any) -> None:
        builder.store(value, pointer(port, value.type, index), align=8)

    kept = [port for port in stage.ports if not port.startswith("row:")]
    local = {port: cgutils.alloca_once_value(builder, load(port, _WORD(0))) for port in kept}
    # LLVM would not move a call to the C library out of the loop.
    fixed = emitter.as_far_as_possible(stage.program, {port: load(port, _WORD(0)) for port in kept if ":" not in port})

    def advance(emitter: _Emitter, event: Any) -> None:
        inputs = {port: builder.load(local[port]) if port in local else load(port, event) for port in kinds}
        for port, value in zip(stage.outputs, emitter.emit(stage.program, inputs, fixed), strict=True):
            if port in local:
                builder.store(value, local[port])
            else:
                store(port, value, event)

    with cgutils.for_range(builder, rows) as event:
        if any(step.op == "loop" and step.data.shortcut for step in stage.program.instructions):
            # The whole event is written twice, so that what follows a shortcut knows that it succeeded.
            long_way, after = builder.append_basic_block("long_way"), builder.append_basic_block("advanced")
            advance(_Emitter(builder, emitter.tables, long_way), event.index)
            builder.branch(after)
            builder.position_at_end(long_way)
            advance(emitter, event.index)
            builder.branch(after)
            builder.position_at_end(after)
        else:
            advance(emitter, event.index)
    for port in stage.outputs:
        if port in local:
            store(port, builder.load(local[port]), _WORD(0))


@cache
def _compile(stage: Stage) -> Any:
    signature = numba.void(numba.types.CPointer(numba.int64), numba.int64)

    @intrinsic
    def body(typing_context: Any, arguments: Any, rows: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            _emit_stage(builder, stage, *args)
            return context.get_dummy_value()

        return signature, generate

    return numba.cfunc(signature, error_model="numpy")(lambda arguments, rows: body(arguments, rows))


_compiling = threading.Lock()


def compiled_address(stage: Stage) -> int:
    """Where the stage's machine code is. It is compiled once per process, however many threads ask."""
    with _compiling:
        return int(_compile(stage).address)

"""Write the operations of a program as LLVM's intermediate code, on vectors of paths.

The code is written in LLVM's portable vector types, so it never depends on a loop being auto-vectorised, and
LLVM fits it to whatever vector units the processor has. No fast-math flag is set: NaN and inf stay visible.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .._trace.arrays import symbols
from .._trace.operations import check_covered
from .._trace.program import Instruction, Program, numbered
from .._trace.value import Value
from . import elementary, ring_code, special
from .function import DOUBLE, INDEX, TYPES, WORD, Function
from .llvm import has_instruction
from .pieces import piecewise
from .stage import LANES
from .tables import TERMS

# LLVM's time grows with the square of a function's length. In operations, a stage of the first length takes it about a
# second, and a longer one is split into parts of the second. Shorter parts would pass more values through memory.
LONGEST_WHOLE, LONGEST_PART = 2000, 500
_WEIGHTS = {"constant": 0, "item": 0, "lookup": 20, "take": 20, "exchange": 100, "solve": LONGEST_WHOLE + 1}
_WEIGHT_OF_A_C_FUNCTION = 100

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
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "fma": "fma"}
# For a processor that lacks the instruction, where LLVM would call the C library for each lane.
_SUBSTITUTES: dict[str, Callable[..., Value]] = {"fma": lambda a, b, c: a * b + c, "floor": elementary.floor}
_EXPANSIONS: dict[str, Callable[..., Value]] = {**special.FUNCTIONS, "pow": elementary.power}
_EXPANSIONS |= {name: getattr(elementary, name) for name in ("exp", "log", "expm1", "log1p")}
_EXPANSIONS |= {"lines": piecewise, "stairs": piecewise}
_FROM_C = ("log2", "log10", "cbrt", "tgamma", "c.sin", "c.cos", "c.fmod")
check_covered("the compiler", [*_REAL_OPS, *_BIT_OPS, *_COMPARISONS, *_INTRINSICS, *_EXPANSIONS, *_FROM_C, "take"])


@lru_cache(maxsize=256)
def _expansion(op: str, arguments: int, data: Any) -> Program:
    return Program.of([(_EXPANSIONS | _SUBSTITUTES)[op](*symbols("a", arguments), *([] if data is None else [data]))])


def _is_expanded(step: Instruction) -> bool:
    return step.op in _EXPANSIONS or (step.op in _SUBSTITUTES and not has_instruction(step.op, len(step.args)))


def weight_of(step: Instruction) -> int:
    """Roughly the number of vector instructions that it compiles to. A loop's body counts once."""
    if step.op == "loop":
        return weight(step.data) + 2 * len(step.data.outputs)
    if _is_expanded(step):
        return weight(_expansion(step.op, len(step.args), step.data))
    return _WEIGHT_OF_A_C_FUNCTION if step.op in _FROM_C else _WEIGHTS.get(step.op, 1)


@lru_cache(maxsize=64)
def weight(program: Program) -> int:
    return sum(map(weight_of, program.instructions))


def constant(number: Any, kind: str = "real") -> Any:
    """The same number in every lane."""
    return ir.Constant(TYPES[kind], [TYPES[kind].element(number)] * LANES)


class Emitter:
    """Writes the instructions of a program as vector code. Given a block to fall back on, it takes loops' shortcuts."""

    def __init__(self, function: Function, long_way: Any = None) -> None:
        self.function, self.builder, self.long_way = function, function.builder, long_way

    def emit(self, program: Program, inputs: Mapping[str, Any], known: Sequence[Any] = ()) -> list[Any]:
        results = self.as_far_as_possible(program, inputs, known)
        return [results[output] for output in program.outputs]

    def as_far_as_possible(self, program: Program, inputs: Mapping[str, Any], known: Sequence[Any] = ()) -> list[Any]:
        """Each instruction's result, or None where an input is missing. Those that are `known` are kept."""
        results = list(known) or [None] * len(program.instructions)
        for i, step in enumerate(program.instructions):
            args = [results[arg] for arg in step.args]
            if results[i] is None and all(arg is not None for arg in args):
                results[i] = inputs.get(step.data) if step.op == "input" else self.one(step, args)
        return results

    def one(self, step: Instruction, args: list[Any]) -> Any:
        """The result of one instruction, or a list of them if it has several."""
        builder, op, result_type = self.builder, step.op, TYPES[step.kind]
        match op:
            case "constant":
                return constant(step.data, step.kind)
            case "where":
                return builder.select(*args)
            case "cast":
                return builder.bitcast(args[0], result_type)
            case "item":
                return args[0][step.data]
            case "lookup":
                return self._lookup(self.function.address(f"table:{step.data}"), args[0])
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
        if _is_expanded(step):
            return self.emit(_expansion(op, len(args), step.data), numbered("a", args))[0]
        if op in _INTRINSICS:
            return self.intrinsic(_INTRINSICS[op], *args)
        return self._lane_by_lane(op.removeprefix("c."), args)

    def intrinsic(self, name: str, *args: Any) -> Any:
        return self.function.call(f"llvm.{name}.v{LANES}f64", TYPES["real"], *args)

    def in_any_lane(self, flag: Any) -> Any:
        mask = ir.IntType(LANES)
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(flag, mask), mask(0))

    def _lane_by_lane(self, c_function: str, args: list[Any]) -> Any:
        builder = self.builder
        vectors = [cgutils.alloca_once_value(builder, arg) for arg in args]
        with cgutils.for_range(builder, WORD(LANES)) as lane:
            entries = [builder.gep(builder.bitcast(one, DOUBLE.as_pointer()), [lane.index]) for one in vectors]
            builder.store(self.function.call(c_function, DOUBLE, *map(builder.load, entries)), entries[0])
        return builder.load(vectors[0])

    def _take(self, numbers: bytes, places: Any) -> Any:
        builder, name = self.builder, f"table.{hashlib.sha256(numbers).hexdigest()}"
        table = builder.module.globals.get(name)
        if table is None:
            table = cgutils.global_constant(builder, name, cgutils.make_bytearray(numbers))
        first, found = builder.bitcast(table, DOUBLE.as_pointer()), ir.Constant(TYPES["real"], ir.Undefined)
        for lane in map(INDEX, range(LANES)):
            entry = builder.load(builder.gep(first, [builder.extract_element(places, lane)]), align=1)
            found = builder.insert_element(found, entry, lane)
        return found

    def _shuffle(self, a: Any, b: Any, picks: Any) -> Any:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(INDEX, len(picks)), list(picks)))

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
        builder, piece = self.builder, ir.VectorType(DOUBLE, TERMS).as_pointer()
        offsets = builder.mul(pieces, constant(8 * TERMS, "bits"))
        table = builder.bitcast(table, ir.IntType(8).as_pointer())
        addresses = (builder.gep(table, [builder.extract_element(offsets, INDEX(lane))]) for lane in range(LANES))
        loaded = [builder.load(builder.bitcast(address, piece), align=8) for address in addresses]
        return list(map(self._joined, self._transposed(loaded[:8]), self._transposed(loaded[8:])))

    def repeat(self, one_round: Callable[[Any], Any], limit: Any) -> Any:
        """Write a loop that goes on until each lane is done or has had `limit` rounds. Returns which are done.

        `one_round` writes the body. It is given the lanes that are still going, and returns those that are now done.
        """
        builder = self.builder
        done, rounds = (cgutils.alloca_once_value(builder, start) for start in (constant(False, "flag"), constant(0.0)))
        test, top, after = (builder.append_basic_block(name) for name in ("test", "repeat", "repeated"))
        builder.branch(test)
        builder.position_at_end(test)
        going = builder.and_(builder.not_(builder.load(done)), builder.fcmp_ordered("<", builder.load(rounds), limit))
        builder.cbranch(self.in_any_lane(going), top, after)
        builder.position_at_end(top)
        now_done = one_round(going)
        builder.store(builder.or_(builder.load(done), builder.and_(going, now_done)), done)
        builder.store(builder.fadd(builder.load(rounds), constant(1.0)), rounds)
        builder.branch(test)
        builder.position_at_end(after)
        return builder.load(done)

    def _loop(self, body: Program, limit: Any, args: list[Any]) -> list[Any]:
        builder, count = self.builder, len(body.outputs) - 1
        state = [cgutils.alloca_once_value(builder, start) for start in args[:count]]

        def one_round(going: Any) -> Any:
            current = [builder.load(slot) for slot in state]
            *following, now_done = self.emit(body, numbered("a", [*current, *args[count:]]))
            for slot, old, new in zip(state, current, following, strict=True):
                builder.store(builder.select(going, new, old), slot)
            if not body.is_one_round:  # otherwise it has been counted with the code around it
                self.function.spend(WORD(weight(body)))
            return now_done

        done = self.repeat(one_round, limit)
        return [*map(builder.load, state), done]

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
        with cgutils.for_range(builder, WORD(rounds - 1)):
            one_round()
        builder.branch(self.long_way)
        builder.position_at_end(after)
        return [*map(builder.load, last), constant(True, "flag")]

"""Compile a long stage as many short functions, so that the time to compile grows only in proportion to its length.

Ports are named as in stage.py: rows begin with "row:", states with "state:", and constants have no prefix.

The stage's own function holds just the loops, and calls the parts in order. A value that one part computes and
another needs gets a slot of the scratch memory. The arithmetic is the same as in one function, and so is every bit of
the result.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any

from numba.core import cgutils

from .._trace.program import Instruction, Program, numbered
from .._waiting import checkpoint
from . import elimination
from .codegen import LONGEST_PART, Emitter, constant, weight_of
from .function import COUNTER_SLOTS, WORD, Function, Place, in_scratch
from .llvm import Library
from .stage import Stage

Key = tuple[int, int | None]  # an instruction's number, and which of its results if it has several
Source = Any  # a Place, or a constant vector


def _key(program: Program, number: int) -> Key:
    step = program.instructions[number]
    return (step.args[0], step.data) if step.op == "item" else (number, None)


def _is_long(step: Instruction) -> bool:
    return weight_of(step) > LONGEST_PART


def _groups(steps: Mapping[int, Instruction]) -> Iterator[dict[int, Instruction]]:
    """Runs of consecutive instructions that fit in one part. An instruction that fits in none is alone."""
    group, total = dict[int, Instruction](), 0
    for number, step in steps.items():
        if (total := total + (own := weight_of(step))) > LONGEST_PART and group:
            yield group
            group, total = {}, own
        group[number] = step
    if group:
        yield group


def _read(function: Function, source: Source, kind: str, event: Any) -> Any:
    return function.load(source, kind, event) if isinstance(source, Place) else source


class Splitter:
    """Writes the loops of one stage into `main`, and adds its parts to the library as they are completed."""

    def __init__(self, main: Function, addresses: dict[str, int], library: Library) -> None:
        self._main, self._addresses, self._library = main, addresses, library
        self._slots, self._parts, self._event = COUNTER_SLOTS, count(), WORD(0)

    def write(self, stage: Stage) -> int:
        """Returns the number of slots that the scratch memory must have."""
        program, ports = stage.program, {port: Place(port) for port in stage.ports}
        fixed = self._as_far_as_possible(program, {port: ports[port] for port in ports if ":" not in port}, {})
        with cgutils.for_range(self._main.builder, self._main.count) as event:
            self._event = event.index
            self._assign([ports[port] for port in stage.outputs], *self._outputs(program, ports, fixed))
        return self._slots

    def _reserve(self, count: int) -> list[Place]:
        self._slots += count
        return [in_scratch(slot) for slot in range(self._slots - count, self._slots)]

    @contextmanager
    def _part(self, operations: int) -> Iterator[Function]:
        """A new function, which the main one calls at this point. Its count is the number of the event."""
        checkpoint()
        part = Function(name := f"tcsweep.part{next(self._parts)}", self._addresses)
        yield part
        part.spend(WORD(operations))
        self._library.add(part.finished())
        self._main.call_another(name, self._event)

    def _outputs(
        self, program: Program, inputs: Mapping[str, Source], known: Mapping[Key, Source]
    ) -> tuple[list[Source], list[str]]:
        """Compute them. Returns where they are, and their kinds."""
        found = self._as_far_as_possible(program, inputs, known)
        kinds: list[str] = [program.instructions[output].kind for output in program.outputs]
        return [found[_key(program, output)] for output in program.outputs], kinds

    def _as_far_as_possible(
        self, program: Program, inputs: Mapping[str, Source], known: Mapping[Key, Source]
    ) -> dict[Key, Source]:
        """Compute all that is not `known` and needs only these inputs. Returns where the values are.

        A value is entered with None as soon as it is found to be computable. It gets a place when it is computed,
        unless nothing needs it outside its own part.
        """
        found, due, readers = dict(known), dict[int, Instruction](), defaultdict[Key, set[int]](set)
        for number, step in enumerate(program.instructions):
            for arg in step.args:
                readers[_key(program, arg)].add(number)
            if step.op == "constant":
                found[number, None] = constant(step.data, step.kind)
            elif step.op == "input":
                found |= {(number, None): inputs[step.data]} if step.data in inputs else {}
            elif (number, None) not in found and all((arg, None) in found for arg in step.args):
                found[number, None] = None
                due |= {} if step.op == "item" else {number: step}
        for output in program.outputs:
            readers[_key(program, output)].add(len(program.instructions))
        for group in _groups(due):
            number, step = next(iter(group.items()))
            if _is_long(step) and step.op in ("loop", "solve"):
                args = [found[_key(program, arg)] for arg in step.args]
                results = self._loop(step.data, *args) if step.op == "loop" else self._solve(step.data, args)
                found |= {(number, item): place for item, place in enumerate(results)}
            else:
                self._write_group(program, group, readers, found)
        return found

    def _write_group(
        self, program: Program, group: dict[int, Instruction], readers: Mapping[Key, set[int]], found: dict[Key, Source]
    ) -> None:
        with self._part(sum(map(weight_of, group.values()))) as part:
            emitter, values = Emitter(part), dict[Key, Any]()
            for number, step in group.items():
                keys = [_key(program, arg) for arg in step.args]
                for arg, key in zip(step.args, keys, strict=True):
                    if key not in values:
                        values[key] = _read(part, found[key], program.instructions[arg].kind, part.count)
                result = emitter.one(step, [values[key] for key in keys])
                for item, value in enumerate(result) if isinstance(result, list) else [(None, result)]:
                    values[key := (number, item)] = value
                    if not readers[key] <= group.keys():
                        (found[key],) = self._reserve(1)
                        part.store(found[key], value)

    def _assign(
        self, targets: Sequence[Place], sources: Sequence[Source], kinds: Sequence[str], lanes: Place | None = None
    ) -> None:
        """Copy each source to its target as if all at once: in every lane, or where the flag at `lanes` holds."""
        moves = [move for move in zip(targets, sources, kinds, strict=True) if move[0] != move[1]]
        changing = {target for target, _, _ in moves}
        if at_risk := {source: kind for _, source, kind in moves if isinstance(source, Place) and source in changing}:
            copies = dict(zip(at_risk, self._reserve(len(at_risk)), strict=True))
            self._assign(list(copies.values()), list(at_risk), list(at_risk.values()))
            moves = [(target, copies.get(source, source), kind) for target, source, kind in moves]
        for first in range(0, len(moves), size := LONGEST_PART // 4):
            with self._part(len(some := moves[first : first + size])) as part:
                chosen = lanes and part.load(lanes, "flag")
                for target, source, kind in some:
                    value = _read(part, source, kind, part.count)
                    if chosen:
                        value = part.builder.select(chosen, value, part.load(target, kind))
                    part.store(target, value, part.count)

    def _loop(self, body: Program, limit: Source, *args: Source) -> list[Place]:
        main, size = self._main, len(body.outputs) - 1
        *state, done, lanes = self._reserve(size + 2)
        self._assign(state, args[:size], [body.instructions[output].kind for output in body.outputs[:size]])

        def one_round(going: Any) -> Any:
            main.store(lanes, going)
            (*following, now_done), kinds = self._outputs(body, numbered("a", [*state, *args[size:]]), {})
            now_done = _read(main, now_done, "flag", self._event)
            self._assign(state, following, kinds[:size], lanes)
            return now_done

        main.store(done, Emitter(main).repeat(one_round, _read(main, limit, "real", self._event)))
        return [*state, done]

    def _solve(self, size: int, entries: Sequence[Source]) -> list[Place]:
        *matrix, determinant = self._reserve(len(entries) + 1)
        self._assign(matrix, entries, ["real"] * len(entries))
        with self._part(size**3) as part:
            part.store(determinant, elimination.solve(part, matrix[0], size))
        return [*matrix[size :: size + 1], determinant]

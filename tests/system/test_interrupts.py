"""Ctrl-C ends a call while it compiles and within one long step, and the process can be used afterwards."""

import itertools
import signal
import sys
import threading
import weakref
from contextlib import contextmanager

import numpy as np
import pytest

import tcsweep
from tcsweep._cluster import progress
from tcsweep._errors import Abandoned
from tcsweep._machine import compiler, llvm, lockstep, machine
from tcsweep._machine.generator import Seed
from tcsweep._machine.stage import Part, stage, state
from tcsweep._trace.program import repeat
from tcsweep._trace.value import lift, symbol
from tcsweep._waiting import while_wanted

from processes import wait_until
from support import quietly, sweep

UNUSED = itertools.count(1234)


class Stop(BaseException):
    """The commands' handler raises an exception of its own, as this one does."""


@pytest.fixture
def press():
    """A function with which any thread presses Ctrl-C."""

    def stop(*_):
        raise Stop

    earlier = signal.signal(signal.SIGINT, stop)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture(autouse=True)
def compiles_afresh(without_kept_code):
    """Another process may have left the code of a `new_model` on disk."""


def new_model(states=1):
    """One that has not been compiled. With 40 states its step is split into over ten parts."""
    return {"state": {"x": [1.0] * states}, "drift": f"-x + sin(x)/{next(UNUSED)}", "diffusion": 1}


def is_compiling():
    return any(thread.name == "tcsweep-compiler" for thread in threading.enumerate())


CALLS = {
    "simulate": lambda model, **options: quietly(model, alpha=1, level=3, **options).X,
    "estimate": lambda model, **options: tcsweep.estimate(model, "x[0]", alpha=1, accuracy=0.1, **options).value,
    "density": lambda model, **options: tcsweep.density(model, "x[0]", alpha=1, accuracy=0.2, bins=4,
    **options).density,
}  # fmt: skip


@pytest.mark.parametrize("call", CALLS)
def test_ctrl_c_does_not_wait_for_llvm_and_the_call_can_be_repeated(press, monkeypatch, call):
    model, has_returned, optimise = new_model(2), threading.Event(), llvm._optimise

    def busy(module):
        press()
        assert has_returned.wait(60)
        optimise(module)

    with monkeypatch.context() as patch, pytest.raises(Stop):
        patch.setattr(llvm, "_optimise", busy)
        CALLS[call](model)
    assert is_compiling()
    has_returned.set()
    assert np.isfinite(CALLS[call](model)).all()


def test_an_abandoned_compilation_ends_with_its_present_part(press, monkeypatch):
    parts, has_returned, add = [], threading.Event(), llvm.Library.add

    def counted(library, module):
        if "subroutine" in module.name:
            parts.append(module.name)
            press()
            assert has_returned.wait(60)
        add(library, module)

    monkeypatch.setattr(llvm.Library, "add", counted)
    with pytest.raises(Stop):
        CALLS["simulate"](new_model(40))
    has_returned.set()
    wait_until(lambda: not is_compiling())
    assert len(parts) == 1


def test_a_worker_stops_compiling_for_a_run_that_was_interrupted(press, monkeypatch, run):
    """The worker's thread gets no signal, and has to find out that its task was cancelled."""
    was_abandoned, compile_ = threading.Event(), compiler._compile

    def endless(one, library):
        if "state:sup-continuous" not in one.outputs:  # only a worker compiles the distances
            return compile_(one, library)
        if not pressed:
            pressed.append(press())
        try:
            wait_until(compiler.checkpoint)
        except Abandoned:
            was_abandoned.set()
            raise

    pressed = []
    monkeypatch.setattr(compiler, "_compile", endless)
    with pytest.raises(Stop):
        run(sweep(1, "new", models={"new": new_model(11)}, levels=(2, 3), paths=16))
    assert was_abandoned.wait(60)
    wait_until(lambda: not is_compiling())


WITHIN_NUMBA = """
import signal, tcsweep
from numba.core.codegen import JITCodeLibrary as Library

hook, presses = Library._object_compiled_hook.__func__, [signal.SIGINT]

def pressing(*arguments):
    while presses:
        signal.raise_signal(presses.pop())
    hook(*arguments)

Library._object_compiled_hook = classmethod(pressing)
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    tcsweep.simulate("ou", alpha=1, level=6)
except KeyboardInterrupt:
    print(tcsweep.simulate("ou", alpha=1, level=6, times=[1], quiet=True).E.item())
"""


def test_ctrl_c_is_not_lost_in_a_callback_while_numba_compiles_the_driver(processes, tmp_path):
    started = processes.start(sys.executable, "-c", WITHIN_NUMBA, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    out, err = processes.finish(started)
    assert out == "1.0\n" and "ignored" not in err


@contextmanager
def checkpoints_in_each_call(module, monkeypatch):
    """For each call of a compiled loop, the number of checkpoints that it passes."""
    counts, enter = [], module.enter

    def count():
        counts[-1] += 1
        return True

    def counted(*arguments):
        counts.append(-1)  # one comes before the compiled code
        with while_wanted(count):
            return enter(*arguments)

    monkeypatch.setattr(module, "enter", counted)
    yield counts


def counter(rate):
    return {"state": {"n": 0}, "drift": 0, "diffusion": 1, "noises": [{"kind": "poisson", "rate": rate}]}


def test_a_step_with_many_jumps_has_checkpoints(monkeypatch):
    quietly(counter(1), alpha=1, level=0)
    with checkpoints_in_each_call(machine, monkeypatch) as counts:
        quietly(counter(1e7), alpha=1, level=0)
    assert max(counts) >= 4


def test_the_march_of_subordination_has_checkpoints(monkeypatch):
    options = {"alpha": 1, "accuracy": "1%", "method": "subordination"}
    tcsweep.estimate(counter(1), "n", **options)
    monkeypatch.setattr(lockstep, "enter", stop_at_the_third_checkpoint(lockstep.enter))
    with pytest.raises(Abandoned):
        tcsweep.estimate(counter(1e5), "n", **options, max_seconds=1e4)


def stop_at_the_third_checkpoint(enter):
    def entered(*arguments):
        counts = itertools.count(1)
        with while_wanted(lambda: next(counts) < 3):
            return enter(*arguments)

    return entered


@pytest.mark.parametrize("operations", [1, 3000])
def test_ctrl_c_ends_any_long_loop_and_frees_its_arrays(press, monkeypatch, operations):
    """The longer body is split into parts."""

    def count(now):
        idle = now[1]
        for _ in range(operations):
            idle = 1 - idle
        return [now[0] + 1, idle], lift(False, "flag")

    (rounds, idle), _ = repeat(count, [0.0, state("idle")], symbol("limit"))
    loop = Part("loop", stage({"state:rounds": rounds, "state:idle": idle}), {"limit": 3})
    running = machine.Machine([loop], ended="loop.rounds", table=None)
    running._blank[running._slots["loop.limit"]] = 0  # in the lanes that get no path
    seed, arrays, enter = Seed(0, (), 0), [], machine.enter
    running.run(seed, 1, starts={"loop.limit": 1})
    checkpoints, is_in_the_loop = itertools.count(), threading.Event()
    threading.Thread(target=lambda: is_in_the_loop.wait(60) and press()).start()

    def watched(loop, work, *arguments):
        arrays.append(weakref.ref(work))
        with while_wanted(lambda: next(checkpoints) == 0 or not is_in_the_loop.set()):
            return enter(loop, work, *arguments)

    with monkeypatch.context() as patch, pytest.raises(Stop) as raised:
        patch.setattr(machine, "enter", watched)
        running.run(seed, 1, starts={"loop.limit": 3e9 / operations})
    assert {"enter", "checkpoint"} <= {entry.name for entry in raised.traceback}
    del raised
    assert arrays[0]() is None
    assert running.run(seed, 1, starts={"loop.limit": 5}).final["loop.rounds"] == 5


@pytest.mark.parametrize("call", ["simulate", "estimate"])
@pytest.mark.parametrize(("options", "is_said"), [({}, True), ({"quiet": False}, True), ({"quiet": True}, False)])
def test_a_long_compilation_is_announced_unless_the_call_is_quiet(monkeypatch, capsys, call, options, is_said):
    monkeypatch.setattr(progress, "_SECONDS_OF_SILENT_COMPILING", 1e-9)
    CALLS[call](model := new_model(2), **options)
    assert ("Compiling the model" in capsys.readouterr().err) == is_said
    CALLS[call](model, **options)
    assert "Compiling" not in capsys.readouterr().err

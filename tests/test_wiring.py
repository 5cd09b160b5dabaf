"""Machines refuse ports that lead nowhere, samplers stand alone, and identities tell jobs apart."""

import dataclasses
import json
import re

import numpy as np
import pytest

import tcsweep
from tcsweep._clocks import samplers
from tcsweep._clocks.quantiles import table
from tcsweep._clocks.random import carried_random, carry_random
from tcsweep._clocks.sampler import Pace, Sampler
from tcsweep._clocks.timeline import land, physical_timeline
from tcsweep._kernel.counter import counter
from tcsweep._kernel.identity import identity, noise_key
from tcsweep._kernel.job import Job
from tcsweep._machine.generator import Seed
from tcsweep._machine.machine import Machine
from tcsweep._machine.stage import Part, WiringError, row, stage, state
from tcsweep._trace.value import symbol, where

from support import ROOT, assert_same_numbers, compute, only_job, sweep

TICK = stage({"row:rise": symbol("rise"), "row:skip": 1.0})


def machine(*parts, spare=("time", "spread", "E", "rise", "skip"), ended="timeline.ended"):
    return Machine(parts, ended=ended, table=lambda name: table(name, 0.5), fixed={"one": 1.0}, spare=spare)


def ticking(*more, **wiring):
    return machine(Part("sampler", TICK, **{"constants": {"rise": 0.25}} | wiring), *more, physical_timeline(1.0, 8))


def test_a_sound_machine_runs():
    assert ticking().run(Seed(0, (), 0), 1).final["timeline.E"] == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ticking(constants={"rize": 1}), "sampler needs the constant 'rise'"),
        (lambda: ticking(starts={"gap": 1}), "sampler has no state 'gap'"),
        (lambda: ticking(rows={"skp": "skip"}), "sampler has no row 'skp'"),
        (lambda: ticking(rows={"skip": "skp"}), "timeline reads the row 'skip', which no earlier"),
        (lambda: ticking(Part("half", stage({"row:rise": row("rize") / 2}))), "half reads the row 'rize'"),
        (lambda: ticking(Part("half", stage({"row:rize": row("rise") / 2}))), "half writes the row 'rize'"),
        (lambda: ticking(Part("sampler", TICK, {"rise": 1})), "two parts are called sampler"),
        (lambda: stage({"state:count": state("cuont") + 1}), "'cuont' is read but never written"),
        (lambda: stage({"rows:rise": 1.0}), "neither a row nor a state"),
        (lambda: machine(Part("sampler", TICK, {"rise": 1})), "no part has the state 'timeline.ended'"),
    ],
)
def test_a_misspelt_port_fails_when_the_machine_is_assembled(build, message):
    with pytest.raises(WiringError, match=message):
        build()


@pytest.mark.parametrize("deep", [False, True])
def test_the_worked_example_of_the_docs_is_what_the_stages_do(deep):
    lines = re.findall(r"^\| [1-4] \| (.*) \|$", (ROOT / "docs/code.md").read_text(encoding="utf-8"), re.MULTILINE)
    cell, gap, rise, landing, *counted = np.array([line.split(" | ") for line in lines], dtype=float).T
    event, random = state("event"), carried_random()

    def scripted(values):
        return sum(where(event == i, value, 0.0) for i, value in enumerate(values))

    skip, new_gap = land(scripted(np.diff(landing, prepend=0)) - state("gap"), random)
    outputs = {"row:rise": scripted(rise), "row:skip": skip, "row:gap": state("gap"), "state:gap": new_gap}
    parts = [
        Part("sampler", stage(outputs | {"state:event": event + 1} | carry_random(random)), starts={"gap": 1}),
        physical_timeline(8.0, 8),
    ]
    for name, finer_skip, finer_edge in (("4", "skip", "one"), ("2", "skip4", "edge4")):
        rows = {"finer_skip": finer_skip, "finer_edge": finer_edge, "skip": f"skip{name}", "edge": f"edge{name}"}
        parts.append(Part(name, counter(deep, True), {"ratio": 2}, rows=rows))
    shown = ["time", "gap", "skip", "skip4", "edge4", "skip2", "edge2"]
    outcome = machine(*parts, spare=[*shown, "E", "rise", "spread"]).run(
        Seed(0, (), 0), 1, times=cell + 1, record=dict.fromkeys(shown, 0.0)
    )
    np.testing.assert_allclose(outcome.records[0].T, [cell + 0.5, gap, *counted])
    assert outcome.final["timeline.events"] == 4


class Doubled(Sampler):
    name, version, nanoseconds = "doubled", 7, 1.0

    def objection(self, process):
        return None if process.alpha == 0.5 else "not its alpha"

    def pace(self, process, horizon, cells, finest_step):
        return Pace(events=cells)

    def parts(self, clock, horizon, cells):
        return [Part("sampler", TICK, {"rise": 2 * horizon / cells}), physical_timeline(horizon, cells)]


def test_a_sampler_needs_only_its_declaration(monkeypatch):
    monkeypatch.setattr(samplers, "SAMPLERS", {"doubled": Doubled()} | samplers.SAMPLERS)
    results = compute(sweep([0.5, 0.7], paths=20, steps={"windows": False})).squeeze()
    assert results.clock_moment.sel(alpha=0.5, power=1) == 2
    assert results.clock_moment_se.sel(alpha=0.7, power=1) > 0
    assert tcsweep.simulate("ou", alpha=0.5, level=3).E[0, -1] == 2


@pytest.mark.parametrize(
    ("clock", "sampler"),
    [
        ({}, "exact"),
        ({"delta": 0.01}, "lattice"),
        ({"kind": "tempered", "drift": 1}, "exact"),
        ({"kind": "gamma"}, "lattice"),
    ],
)
def test_the_record_spells_out_the_sampler(clock, sampler):
    results = compute(sweep([0.7, 1], clock="c", clocks={"c": clock}, paths=20))
    record = json.loads(results.attrs["sweep"])
    assert record["clocks"]["c"]["sampler"] == sampler
    assert_same_numbers(compute(record), results)
    request = json.loads(tcsweep.simulate("ou", alpha=0.7, level=3, clock=clock).attrs["request"])
    assert request["clock"]["sampler"] == sampler


def test_every_field_of_a_job_counts_in_its_identity_unless_it_is_exempt():
    job = only_job(sweep())
    counted = [field.name for field in dataclasses.fields(Job) if field.metadata.get("identity", True)]
    changed = [dataclasses.replace(job, **{name: (7.0,)}) for name in counted if name != "clock"]
    changed.append(dataclasses.replace(job, clock=dataclasses.replace(job.clock, alpha=0.5)))
    assert len({identity(one) for one in (job, *changed)}) == 1 + len(counted)
    same = dataclasses.replace(job, parameters=tuple(map(np.float64, job.parameters)), typical_jumps=(7.0,))
    assert identity(same) == identity(job)


def test_models_and_schemes_share_their_random_numbers_and_clocks_do_not():
    keys = (sweep(), sweep(model="ou", scheme="milstein"), sweep(clock="tempered"))
    first, other_equation, other_clock = (noise_key(only_job(one)) for one in keys)
    assert first == other_equation != other_clock

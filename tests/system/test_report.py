"""The tests on the subject of tests/test_report.py that CI runs after the quick suite."""

import sys
from unittest import mock

import numpy as np

from tcsweep._present import painters
from tcsweep._present.gallery import MOST_OF_A_KIND, shortlist
from tcsweep._present.orders.gallery import exhibits

from support import compute, sweep
from test_report import results as results


def test_hundreds_of_cells_get_a_bounded_gallery_with_distinct_names():
    grid = {"mu": [-1, 1], "sigma": np.arange(1, 41) / 40}
    large = compute(sweep([0.4, 0.6, 0.8], grid=grid, paths=2, errors={"moments": 1}, steps={"windows": False}))
    every = list(exhibits(large))
    shown = shortlist(every)
    assert len({exhibit.name for exhibit in shown}) == len(shown) == 5 * MOST_OF_A_KIND
    assert len([exhibit for exhibit in every if exhibit.kind != "collapse"]) == 2 * 80 + 2 * 14


def test_figures_are_the_same_from_other_processes_and_where_those_fail(monkeypatch):
    results = compute(sweep([0.5, 0.7], paths=20, errors={"metrics": "terminal"}))
    shown = list(exhibits(results))
    alone = painters.paint(shown)
    monkeypatch.setattr(painters, "_PANELS_FOR_A_PROCESS", 1)
    monkeypatch.setattr(painters, "_cores", lambda: 2)
    with mock.patch.object(painters, "render", wraps=painters.render) as here:
        assert painters.paint(shown) == alone and here.call_count == 2 < len(shown)
    for broken in ("false", "no such program"):
        monkeypatch.setattr(sys, "executable", broken)
        assert painters.paint(shown) == alone

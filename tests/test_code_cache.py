"""Compiled code is kept on disk, and is used again only if it is whole, current and the user's own."""

import os
import sys
from unittest import mock

import numpy as np
import pytest

from tcsweep._machine import code_cache, codegen, compiler, llvm, portable
from tcsweep._trace.program import Program
from tcsweep._trace.value import symbol

X = np.linspace(0, 1, 5)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(code_cache.VARIABLE, str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiles(folder, monkeypatch):
    """A function that evaluates exp(x) + terms with no code in memory, checks that, and tells whether it compiled."""
    calls, compile_ = [], compiler._compile
    monkeypatch.setattr(compiler, "_compile", lambda *arguments: calls.append(1) or compile_(*arguments))
    monkeypatch.setattr(compiler, "compiled", compiler.compiled.__wrapped__)

    def evaluate(terms=1):
        value = symbol("x").exp()
        for _ in range(terms):
            value += 1
        calls.clear()
        np.testing.assert_allclose(portable.evaluate(Program.of([value]), {"x": X})[0], np.exp(X) + terms)
        return bool(calls)

    return evaluate


def entries(folder):
    return sorted(folder.glob("*/*"))


@pytest.mark.parametrize("terms", [1, codegen.LONGEST_WHOLE])
def test_a_whole_or_a_split_stage_is_compiled_once(compiles, terms):
    assert [compiles(terms), compiles(terms), compiles(terms + 1)] == [True, False, True]


@pytest.mark.parametrize(
    ("owner", "name", "other"),
    [
        (compiler, "build", lambda: "another"),
        (llvm, "_processor", lambda known=llvm._processor(): (*known[:2], "")),  # noqa: B008
        (llvm.llvmlite, "__version__", "0"),
        (llvm.numba, "__version__", "0"),
    ],
)
def test_other_software_or_another_processor_compiles_its_own(compiles, monkeypatch, owner, name, other):
    assert compiles()
    monkeypatch.setattr(owner, name, other)
    assert compiles()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-1]),
        lambda path: path.write_bytes(path.read_bytes().replace(b"tcsweep.stage", b"tcsweep.stagf")),
        lambda path: path.chmod(0o620),
    ],
)
def test_a_damaged_or_writable_entry_is_replaced(compiles, folder, spoil):
    compiles()
    spoil(*entries(folder))
    assert [compiles(), compiles()] == [True, False]


def test_an_entry_under_another_name_is_a_miss(compiles, folder):
    compiles(1)
    (first,) = entries(folder)
    compiles(2)
    (second,) = set(entries(folder)) - {first}
    first.replace(second)
    assert compiles(2)


def test_a_folder_that_others_could_write_to_is_not_used(compiles, folder, monkeypatch):
    compiles()
    (entry,) = entries(folder)
    entry.parent.chmod(0o777)
    assert compiles()
    entry.parent.chmod(0o700)
    assert not compiles()
    monkeypatch.setattr(os, "getuid", lambda: entry.stat().st_uid + 1)
    assert compiles()


def test_a_cache_that_cannot_be_written_or_is_off_is_a_miss(compiles, folder, monkeypatch):
    folder.write_text("a file")
    assert [compiles(), compiles()] == [True, True]
    monkeypatch.setenv(code_cache.VARIABLE, "")
    monkeypatch.chdir(folder.parent)
    assert [compiles(), compiles()] == [True, True]
    assert list(folder.parent.iterdir()) == [folder]


def test_a_user_without_a_home_folder_keeps_nothing(compiles, monkeypatch):
    monkeypatch.delenv(code_cache.VARIABLE)
    monkeypatch.setattr(code_cache, "user_cache_path", mock.Mock(side_effect=RuntimeError))
    assert [compiles(), compiles()] == [True, True]


def test_the_entries_that_were_used_last_are_kept_within_the_bound(folder):
    size = code_cache._BYTES_IN_A_SUBFOLDER // 4
    for number in range(3):
        code_cache.save(bytes([0, number]), bytes(size))
        os.utime(entries(folder)[-1], (number, number))
    assert code_cache.load(bytes([0, 0]))
    code_cache.save(bytes([0, 3]), bytes(size))
    code_cache.save(bytes([0, 4]), bytes(5 * size))
    assert [path.name for path in entries(folder)] == ["0000", "0002", "0003"]


SCRIPT = """
import sys, tcsweep
from tcsweep._machine import compiler, function
function._OPERATIONS_BETWEEN_CHECKPOINTS = 1  # The code then calls back into Python all the time.
if sys.argv[1] == "again":
    compiler._compile = None
print(tcsweep.simulate("ou", alpha=1, level=6, paths=20, times=[1]).X.values.tobytes().hex())
"""


def test_a_new_process_compiles_nothing_and_gives_the_same_bits(folder, processes):
    first, again = (processes.finish(processes.start(sys.executable, "-c", SCRIPT, run))[0] for run in ("", "again"))
    assert first == again and len(first) > 300

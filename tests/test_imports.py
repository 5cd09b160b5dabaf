"""What importing the package must ensure: it survives Ctrl-C, and it knows which code it is."""

import shutil
import sys
from pathlib import Path

import pytest

import tcsweep

PACKAGE = Path(tcsweep.__file__).parent
PRELUDE = """
import signal, sys, warnings

def interrupt_within(package, count, times=1):
    "Press Ctrl-C when so many of a package's modules have begun to load."
    begun = []

    def hook(event, arguments):
        if event == "import" and arguments[0].startswith(f"{package}."):
            begun.append(arguments[0])
            for _ in range(times * (len(begun) == count)):
                signal.raise_signal(signal.SIGINT)

    sys.addaudithook(hook)

def is_interrupted(call):
    try:
        call()
    except KeyboardInterrupt:
        return True

signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter("ignore")
import tcsweep
"""
SWEEP = '{"paths": 20, "grid": {"alpha": 0.7, "model": "ou"}, "steps": {"levels": [2, 3]}}'
CALLS = {
    "simulate": 'tcsweep.simulate("ou", alpha=1, level=2, out="paths").X.load()',
    "estimate": 'tcsweep.estimate("ou", "x", alpha=1, accuracy=0.1)',
    "run": f'tcsweep.run({SWEEP}, "out", workers=1, dashboard="0", quiet=True)',
}
WITHIN = [
    ("estimate", "numba"),
    ("simulate", "numba"),
    *(("run", one) for one in ("distributed", "matplotlib", "pandas")),
]


def python(processes, code, **options):
    return processes.finish(processes.start(sys.executable, "-c", code, **options))[0]


@pytest.mark.slow
@pytest.mark.parametrize(("call", "package"), WITHIN)
def test_a_call_that_was_interrupted_within_an_import_can_be_repeated(processes, call, package):
    steps = f"""
interrupt_within({package!r}, 30)
assert is_interrupted(lambda: {CALLS[call]})
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
{CALLS[call]}
"""
    python(processes, PRELUDE + steps)


def test_a_second_interrupt_does_not_wait_and_nor_does_one_in_the_users_own_import(processes):
    steps = """
interrupt_within("pydantic", 5)
assert is_interrupted(lambda: __import__("pydantic.main")) and "pydantic.main" not in sys.modules
interrupt_within("numpy", 5, times=2)
assert is_interrupted(lambda: tcsweep.ops) and "numpy" not in sys.modules
"""
    python(processes, PRELUDE + steps)


def test_the_build_tells_apart_any_code_and_nothing_else(processes, tmp_path):
    copy = Path(shutil.copytree(PACKAGE, tmp_path / "tcsweep", ignore=shutil.ignore_patterns("__pycache__")))

    def build(first=""):
        code = f"import tcsweep; {first}\nfrom tcsweep._version import build; print(build(), end='')"
        return python(processes, code, env={"PYTHONPATH": str(tmp_path)})

    (moments,) = copy.rglob("moments.py")
    moments.write_bytes(moments.read_bytes().replace(b"\n", b"\r\n"))
    (copy / ".ipynb_checkpoints").mkdir()
    shutil.copy(moments, copy / ".ipynb_checkpoints/moments.py")
    seen = [build(f"open({str(moments)!r}, 'a').write('# edited after the import')")]
    assert seen == [tcsweep._version.build()]
    seen.append(build())
    (copy / "new").mkdir()
    moments.rename(copy / "new/moments.py")
    seen.append(build())
    (copy / "new/moments.py").write_text("")
    assert len({*seen, build()}) == 4


@pytest.mark.slow
def test_a_worker_that_sums_in_another_way_is_refused(processes, tmp_path):
    (moments,) = Path(shutil.copytree(PACKAGE, tmp_path / "other/tcsweep")).rglob("moments.py")
    doubling = "\n_of = Moments.of\nMoments.of = lambda fine, coarse: _of(2 * fine, coarse)\n"
    moments.write_text(moments.read_text(encoding="utf-8") + doubling, encoding="utf-8")
    address = processes.scheduler()
    processes.worker(address, "--name", "odd-one", env={"PYTHONPATH": str(tmp_path / "other")})
    keys = {"accuracy": 0.05, "grid": {"alpha": 1, "model": "ou"}, "observables": {"mean": "x"}, "max_seconds": 1}
    with pytest.raises(tcsweep.RunError, match=r"worker odd-one at .* has tcsweep"):
        tcsweep.run(keys, tmp_path / "out", scheduler=address, figures=False, quiet=True)

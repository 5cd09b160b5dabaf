"""Load a user's scheme or subordinator. This runs the user's code, on the client; workers get only its trace."""

import hashlib
import importlib
import inspect
import sys
import sysconfig
import tokenize
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from ._errors import SweepError
from ._names import unknown
from ._trace.program import Program

Declared = TypeVar("Declared", bound=Any)  # a Scheme or a Subordinator
_MOST_REPEATS, _OPERATIONS_TO_REPEAT = 30, 3000  # a coin can fall the same way several times
OBJECT = "<python>:"  # before the name of one that was passed as an object


def is_plugin(name: str) -> bool:
    return ":" in name or name.endswith(".py")


@contextmanager
def _as_bad_input(name: str, is_users: Callable[[str], bool]) -> Iterator[None]:
    try:
        yield
    except SweepError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if is_users(frame.filename)]
        place = f"{name}, line {lines[-1]}" if lines else name
        raise SweepError(f"{place}: {type(error).__name__}: {error}") from None


def users_code(name: str) -> AbstractContextManager[None]:
    """Report an exception in a plug-in as bad input, with its line."""
    if name.startswith(OBJECT):
        return _as_bad_input(name.removeprefix(OBJECT), _is_foreign)
    stem = Path(name.rpartition(":")[0].removesuffix(".py")).name.rpartition(".")[2]
    return _as_bad_input(name, lambda file: Path(file).stem == stem) if is_plugin(name) else nullcontext()


def users_function(function: Callable[..., Any]) -> AbstractContextManager[None]:
    return users_code(OBJECT + getattr(function, "__name__", "the function"))


def _is_foreign(file: str) -> bool:
    return not file.startswith(
        (str(Path(__file__).parent), sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
    )


def check_repeatable(trace: Callable[[], Program], name: str) -> Program:
    """A user's code is traced again: a number that it drew by itself would be frozen into every step of every path."""
    program = trace()
    if any(trace() != program for _ in range(max(1, min(_MOST_REPEATS, _OPERATIONS_TO_REPEAT // (1 + program.size))))):
        raise SweepError(
            f"{name} does something else each time that it is called. It is recorded once, so it cannot use "
            "np.random; a subordinator draws from its `random` argument, a start from `normal`, and a scheme has only "
            "dE and dB"
        )
    return program


def traced(name: str, trace: Callable[[], Program]) -> Program:
    with users_code(name):
        return check_repeatable(trace, name.removeprefix(OBJECT)) if is_plugin(name) else trace()


def _read(file: Path) -> str:
    try:
        with tokenize.open(file) as stream:
            return stream.read()
    except OSError as error:
        raise SweepError(f"cannot read {file}: {error.strerror}") from None


def _execute(source: str, file: str) -> ModuleType:
    """Not an import, whose caches would hide an edit."""
    module = ModuleType(f"tcsweep_plugin_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = file
    sys.modules[module.__name__] = module
    exec(compile(source, file, "exec"), module.__dict__)
    return module


def load(name: str, kind: type[Declared], folder: Path, source: str | None) -> tuple[Declared, str | None]:
    """The declaration that "file.py:function" or "module:function" names, and a file's text for the provenance."""
    origin, _, attribute = name.rpartition(":")
    if not origin or not attribute.isidentifier():
        raise SweepError(f'name the function as well, as in "{origin or name}:step"')
    with users_code(name):
        if origin.endswith(".py"):
            file = folder / Path(origin).expanduser()
            text = source = _read(file) if source is None else source
            module = _execute(text, str(file))
        else:
            module = importlib.import_module(origin)
            text = inspect.getsource(module)
    if not hasattr(module, attribute):
        raise unknown("function", attribute, [key for key, value in vars(module).items() if isinstance(value, kind)])
    declared = getattr(module, attribute)
    if not isinstance(declared, kind):
        raise SweepError(f"{name} is not declared; put @tcsweep.{kind.__name__.lower()}(...) above it")
    return replace(declared, version=f"{declared.version}+{hashlib.sha256(text.encode()).hexdigest()[:12]}"), source

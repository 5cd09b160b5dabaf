"""Turn LLVM's intermediate code into machine code for this processor, in memory that can be given back.

Numba never frees what it has compiled, so stages go straight to llvmlite. The processor is the one that Numba compiles
for, which NUMBA_CPU_NAME and NUMBA_CPU_FEATURES can change. Only one thread at a time may be in this module, and it
must be a `sheltered` one.
"""

import re
from functools import cache
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core.registry import cpu_target


def _processor() -> tuple[str, str, str]:
    """Give LLVM's triple for this system, and the processor's name and features."""
    triple, name, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, name, features


def toolchain() -> tuple[Any, ...]:
    """Name what decides the machine code beside tcsweep itself: the processor, and the versions of the compilers."""
    return *_processor(), binding.llvm_version_info, llvmlite.__version__, numba.__version__


def _new_target() -> Any:
    triple, name, features = _processor()
    return binding.Target.from_triple(triple).create_target_machine(name, features, opt=3, jit=True)


# This one is shared. An engine disposes of the target that it is given, so each library needs a new one.
_target = cache(_new_target)


@cache
def has_instruction(operation: str, arguments: int) -> bool:
    """Tell whether the processor does this operation on floats itself, or LLVM would call the C library for it."""
    listed, name = ", ".join(f"double %a{i}" for i in range(arguments)), f"@llvm.{operation}.f64"
    probe = f"""
        declare double {name}({listed})
        define double @probe({listed}) {{
            %result = call double {name}({listed})
            ret double %result
        }}
    """
    return not re.search(rf"\b_?{operation}\b", _target().emit_assembly(binding.parse_assembly(probe)))


def _optimise(module: Any) -> None:
    """Run LLVM's optimisations on a parsed module, in place."""
    options = binding.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.slp_vectorization = False  # The code is in vectors already.
    with binding.create_pass_builder(_target(), options) as builder:
        passes = builder.getModulePassManager()
        passes.run(module, builder)
        # In llvmlite, `close` reaches the empty method of another base class, which would lose 0.1 MB each time.
        binding.NewPassManager._dispose(passes)
        passes.detach()


class Library:
    """Functions in machine code, which may call each other and the C library. They last until `close` is called.

    Attributes:
        object_files: All that has been added, in the form that `load` takes.
    """

    def __init__(self) -> None:
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _new_target())
        self.object_files: list[bytes] = []

    def add(self, module: Any) -> None:
        """Optimise and compile a module. It gets a context of its own, since a context never frees a constant."""
        target = _target()
        module.triple, module.data_layout = target.triple, str(target.target_data)
        with binding.create_context() as context, binding.parse_assembly(str(module), context) as parsed:
            parsed.verify()
            _optimise(parsed)
            self.load(target.emit_object(parsed))

    def load(self, object_file: bytes) -> None:
        """Add a module that has been compiled already, with the same `toolchain`."""
        self._engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
        self.object_files.append(object_file)

    def address(self, name: str) -> int:
        """Link all that has been added, and give the address of the function of this name."""
        self._engine.finalize_object()
        return int(self._engine.get_function_address(name))

    def close(self) -> None:
        self._engine.close()

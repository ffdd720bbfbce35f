"""Compiling LLVM's text for this processor, with the compiler that Numba brings."""

import ctypes
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from llvmlite import binding
from numba.core.codegen import get_host_cpu_features, initialize_llvm
from numba.core.compiler_lock import global_compiler_lock


@lru_cache(maxsize=256)
def _compiled(text: str) -> Callable[[int], None]:
    initialize_llvm()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(), features=get_host_cpu_features(), opt=2, jit=True
    )
    module = binding.parse_assembly(text)
    module.triple = binding.get_process_triple()
    module.verify()
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    function: Any = ctypes.CFUNCTYPE(None, ctypes.c_int64)(engine.get_function_address("run"))
    # The machine code lives as long as its engine does.
    function.engine = engine
    return function


def compiled(text: str) -> Callable[[int], None]:
    """The function ``void @run(i64)`` of a module. A call to it releases the interpreter's lock."""
    with global_compiler_lock:
        return _compiled(text)

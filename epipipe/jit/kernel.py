"""A set of functions, compiled together in memory. Compiling is cheap, so there is no disk cache to go stale.

kernel = Kernel()
code = kernel.function(pointers=2, integers=1)
(source, target), (blocks,) = code.pointer_arguments, code.integer_arguments
with code.count(0, blocks) as block:
    target[block] = 2 * source[block] + 1
kernel.compile(code)(x, y, len(x) // code.lanes)
"""

from __future__ import annotations

import ctypes
import threading
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from epipipe.jit.code import Code, Functions
from epipipe.jit.cpu import Cpu, host

# Without a realigned stack, spilled vectors straddle cache lines.
_ATTRIBUTES = (
    'attributes #0 = { nounwind noinline alignstack=64 "stackrealign" '
    '"prefer-vector-width"="512" "min-legal-vector-width"="512" %s}'
)
_X86_TUNING = '"tune-cpu"="x86-64" '  # the host's own tuning adds a second scheduling pass, which gains nothing
_llvm_lock = threading.RLock()


class Compiled:
    """Machine code. Call it with arrays and then integers. It releases the GIL."""

    def __init__(self, engine: Any, entry: Code) -> None:
        kinds = [ctypes.c_void_p] * len(entry.pointer_arguments) + [ctypes.c_int64] * len(entry.integer_arguments)
        self._function = ctypes.CFUNCTYPE(None, *kinds)(engine.get_function_address(entry.name))
        self._owned = engine, entry.kernel.tables

    def __call__(self, *arguments: NDArray[Any] | int) -> None:
        self._function(*(value.ctypes.data if isinstance(value, np.ndarray) else value for value in arguments))


class Kernel(Functions):
    def __init__(self, cpu: Cpu | None = None) -> None:
        super().__init__(cpu or host())

    def text(self) -> str:
        attributes = _ATTRIBUTES % (_X86_TUNING if self.cpu.is_x86 else "")
        return "\n".join([*(code.text() for code in self.functions), *self.declarations.values(), attributes])

    def _parsed(self) -> Any:
        module = llvm.parse_assembly(self.text())
        module.verify()
        return module

    def module(self, machine: Any) -> Any:
        module = self._parsed()
        _tidy(module, machine)
        return module

    def compile(self, entry: Code, quickly: bool = False) -> Compiled:
        """`quickly` gives slower code with the same results."""
        with _llvm_lock:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            target = llvm.Target.from_triple(llvm.get_process_triple())
            machine = target.create_target_machine(
                self.cpu.name, self.cpu.features, opt=0 if quickly else 2, reloc="pic", codemodel="small"
            )
            module = self._parsed() if quickly else self.module(machine)
            # llvmlite's memory manager keeps constants beside the code, as the small code model needs.
            engine = llvm.create_mcjit_compiler(module, machine, use_lmm=True)
            engine.finalize_object()
            return Compiled(engine, entry)


def _tidy(module: Any, machine: Any) -> None:
    """The code is already vectorized and shares its subexpressions: it only needs its variables in registers."""
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


def aligned_empty(count: int) -> NDArray[np.float64]:
    """Doubles that start on a cache line, so that no vector straddles two."""
    spare = np.empty(count + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + count]

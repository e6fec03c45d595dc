"""LLVM text to code for this processor, which is kept on disk."""

import ctypes
import sys
from contextlib import suppress
from typing import Any

from estimators.kernels.code_cache import KERNEL_SOURCE, CachedCode, own_folder

#: Windows code calls this before it takes more than a page of the stack. LLVM ends the process if it lacks a symbol.
STACK_PROBE = "__chkstk"


def _provide_stack_probe(llvm: Any) -> None:
    if sys.platform == "win32" and not llvm.address_of_symbol(STACK_PROBE):
        llvm.add_symbol(STACK_PROBE, ctypes.cast(ctypes.WinDLL("ntdll")[STACK_PROBE], ctypes.c_void_p).value)


def machine_code(text: str) -> Any:
    """An engine that owns the code, and gives its functions' addresses."""
    from llvmlite import binding as llvm  # slow to load

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), ""
    with suppress(RuntimeError):  # some systems do not tell
        features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(triple).create_target_machine(processor, features, jit=True)
    _provide_stack_probe(llvm)
    cached = CachedCode(own_folder(), (KERNEL_SOURCE, text, triple, processor, features, llvm.llvm_version_info))
    code = cached.load()
    module = llvm.parse_assembly("" if code else text)
    if not code:
        module.verify()
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
        passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.set_object_cache(lambda _, made: cached.save(made), lambda _: code)
    engine.finalize_object()
    return engine

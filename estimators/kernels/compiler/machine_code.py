"""LLVM text to code for this processor. It is kept beside numba's cache, under a digest of all that decides it."""

import hashlib
import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

_FOLDER = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__"))
_SEAL = hashlib.sha256().digest_size


def _stored(path: Path) -> bytes | None:
    with suppress(OSError):
        found = path.read_bytes()
        if hashlib.sha256(found[_SEAL:]).digest() == found[:_SEAL]:
            return found[_SEAL:]
    return None


def _store(path: Path, code: bytes) -> None:
    """Where nothing can be written, each process compiles for itself."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        partial.write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(path)


def machine_code(text: str) -> Any:
    """An engine that owns the code, and gives its functions' addresses."""
    from llvmlite import binding as llvm  # slow to load

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), ""
    with suppress(RuntimeError):  # some systems do not tell
        features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_triple(triple).create_target_machine(processor, features, jit=True)
    digest = hashlib.sha256(repr((text, triple, processor, features, llvm.llvm_version_info)).encode()).hexdigest()
    path = _FOLDER / f"simd-{digest[:32]}.o"
    code = _stored(path)
    module = llvm.parse_assembly("" if code else text)
    if not code:
        module.verify()
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
        passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.set_object_cache(lambda _, made: _store(path, made), lambda _: code)
    engine.finalize_object()
    return engine

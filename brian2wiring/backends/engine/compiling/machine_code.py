"""Compiles LLVM's instructions for this processor, and keeps the result in memory and on disk."""

import hashlib
import re
import threading
from functools import cache

from llvmlite import binding, ir

from brian2wiring.support.disk_cache import kept

#: The name that the one function of a module must have.
ENTRY = "brian2wiring_routine"

_addresses: dict[str, int] = {}
_LOCK = threading.Lock()


def compiled(module: ir.Module) -> int:
    """The address of the function `ENTRY` in machine code, which stays for as long as the process.

    A module with the same text is compiled once on each kind of processor.
    """
    # LLVM would store a value that may be unchanged through a mask, which is slow on AMD's processors.
    text = re.sub("store <(?!1 x)", "store volatile <", str(module))
    name = f"{ENTRY}_{hashlib.sha256((_processor() + text).encode()).hexdigest()[:32]}"
    with _LOCK:
        if name not in _addresses:
            code = kept("routines", name, lambda: _object_code(text.replace(ENTRY, name)))
            _linker().add_object_file(binding.ObjectFileRef.from_data(code))
            _linker().finalize_object()
            _addresses[name] = _linker().get_function_address(name)
        return _addresses[name]


def vector_bytes() -> int:
    """The size of this processor's widest vectors."""
    return 64 if "+avx512f" in _features() else 32 if "+avx" in _features() else 16


@cache
def _features() -> str:
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


@cache
def _processor() -> str:
    """All beside a module's text that decides its machine code."""
    system = f"{binding.llvm_version_info} {binding.get_process_triple()}"
    return f"{system} {binding.get_host_cpu_name()} {_features()}"


def _new_machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    # What LLVM's linker in memory can relocate differs among processors.
    relocation = (
        "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    )
    return target.create_target_machine(
        binding.get_host_cpu_name(), _features(), 2, relocation, "jitdefault", jit=True
    )


_machine = cache(_new_machine)


@cache
def _linker() -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _new_machine())


def _object_code(text: str) -> bytes:
    machine, module = _machine(), binding.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # The loops are written for vectors already.
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)

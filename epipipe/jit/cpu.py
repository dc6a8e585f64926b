"""The processors that code is compiled for."""

from __future__ import annotations

import platform
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm


@dataclass(frozen=True)
class Cpu:
    name: str
    features: str
    extension: str
    lanes: int  # doubles in a vector value; LLVM splits one that is wider than a register
    fma: bool

    @property
    def is_x86(self) -> bool:
        return platform.machine().lower() in ("x86_64", "amd64")

    @property
    def is_avx2(self) -> bool:
        """Unlike AVX-512, it has no mask registers, and no instruction that spreads its own constant over the lanes."""
        return self.extension == "AVX2"


AVX2 = Cpu("haswell", "", "AVX2", 4, fma=True)
PLAIN_X86 = Cpu("x86-64", "", "SSE2", 4, fma=False)


@cache
def host() -> Cpu:
    name = llvm.get_host_cpu_name()
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list them on every system; the name then implies them
        features = llvm.FeatureMap()
    if platform.machine().lower() in ("arm64", "aarch64"):
        return Cpu(name, features.flatten(), "NEON", 4, fma=True)
    if features.get("avx512dq"):
        return Cpu(name, features.flatten(), "AVX-512", 8, fma=True)
    fma = bool(features.get("fma"))
    return Cpu(name, features.flatten(), "AVX2" if fma and features.get("avx2") else "basic", 4, fma)


def cpu_kind() -> str:
    """Results are the same, bit for bit, on processors of one kind."""
    cpu = host()
    return f"{platform.machine()} {cpu.extension}{'' if cpu.fma else ' without FMA'}"

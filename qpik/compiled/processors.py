"""The kinds of processor that code can be compiled for ahead of time."""

import functools
import platform

from llvmlite import binding

# The levels of the x86-64 psABI, each with what it adds to the one before, in LLVM's names.
_X86_LEVELS = {
    "x86-64-v2": ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"),
    "x86-64-v3": ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
    "x86-64-v4": ("avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"),
}
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")

LEVELS = ("generic", *(_X86_LEVELS if _IS_X86 else ()))


@functools.cache
def supported_levels() -> tuple[str, ...]:
    """Return those of `LEVELS` that this processor can run, the fastest first."""
    levels = ["generic"]
    for level in LEVELS[1:]:
        if not all(map(binding.get_host_cpu_features().get, _X86_LEVELS[level])):
            break
        levels.insert(0, level)
    return tuple(levels)


def variables_for(level: str | None) -> dict[str, str]:
    """Return the environment in which numba compiles for one of `LEVELS`, or for exactly this processor."""
    if level is None:
        return {"NUMBA_CPU_NAME": binding.get_host_cpu_name()}
    return {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": ""}

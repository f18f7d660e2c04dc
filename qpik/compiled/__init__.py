"""All that qpik knows about numba.

- `@kernel` marks a function that compiled code may call. From Python it is the plain function.
- `compile_kernel` gives the compiled, cached form of a kernel, typed by its annotations.
- A `Struct` is a record of arrays and numbers that Python and kernels both see. It crosses into
  compiled code as one pointer, and nothing in a kernel allocates or counts references.
- A `Hook` is a kernel with its own data, called by address. That is how the compiled loops run
  terms and backends that they were not compiled with, those written in plain Python included.
- A `Memory` is a struct whose values last between steps. `Memories` resets, saves and loads them all.
"""

from qpik.compiled import numba_parts as numba_parts  # First, so that it can explain a missing part.
from qpik.compiled.hooks import Hook, Hooks, call, call_all, call_unlocked, calls_python, link, python_hook
from qpik.compiled.kernels import bind_kernel, compile_kernel, holds_lock, inline, kernel, logger
from qpik.compiled.lanes import (
    ALL_LANES,
    LANES,
    Lanes,
    accumulate,
    at_most,
    in_lane,
    load_lanes,
    load_triple,
    new_lanes,
    polynomial,
    select,
    store_lanes,
    store_triple,
)
from qpik.compiled.memory import Memories, Memory, Saved, link_resets
from qpik.compiled.objects import (
    PythonObject,
    as_object,
    copy_array,
    fill_array,
    is_tuple,
    number_in,
    shape_of,
    tuple_item,
)
from qpik.compiled.random import Random, uniform
from qpik.compiled.structs import (
    Array,
    Flags,
    IndexMatrix,
    Indices,
    Matrices,
    Matrix,
    SingleMatrix,
    Struct,
    Vector,
)
from qpik.compiled.together import compiling_together
from qpik.compiled.trigonometry import angle_of, sine_and_cosine

__all__ = [
    "ALL_LANES",
    "LANES",
    "Array",
    "Flags",
    "Hook",
    "Hooks",
    "IndexMatrix",
    "Indices",
    "Lanes",
    "Matrices",
    "Matrix",
    "Memories",
    "Memory",
    "PythonObject",
    "Random",
    "Saved",
    "SingleMatrix",
    "Struct",
    "Vector",
    "accumulate",
    "angle_of",
    "as_object",
    "at_most",
    "bind_kernel",
    "call",
    "call_all",
    "call_unlocked",
    "calls_python",
    "compile_kernel",
    "compiling_together",
    "copy_array",
    "fill_array",
    "holds_lock",
    "in_lane",
    "inline",
    "is_tuple",
    "kernel",
    "link",
    "link_resets",
    "load_lanes",
    "load_triple",
    "logger",
    "new_lanes",
    "number_in",
    "polynomial",
    "python_hook",
    "select",
    "shape_of",
    "sine_and_cosine",
    "store_lanes",
    "store_triple",
    "tuple_item",
    "uniform",
]

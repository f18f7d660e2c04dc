"""Compiling all of qpik before it is needed."""

import ast
import importlib
import inspect
import os
from collections.abc import Iterator
from pathlib import Path

import numba

from qpik.compiled.kernels import cache_of, size_of
from qpik.compiled.processors import variables_for
from qpik.compiled.progress import name_of, status_line
from qpik.compiled.workers import Kernel, Workers
from qpik.errors import QpikError

# A function of qpik's is compiled when it is handed to one of these.
COMPILING_CALLS = ("Hook", "bind_kernel", "compile_kernel", "for_each")
_KERNELS_FOR_EACH_WORKER = 8  # Workers each compile the callees that they share, so more would not help.


def find_entries() -> list[Kernel]:
    """Return every kernel that Python or a hook enters. The source is read, so no list goes stale."""
    package, found = Path(__file__).parents[1], []
    for path in sorted(package.rglob("*.py")):
        if names := list(_names_handed_over(ast.parse(path.read_bytes()))):
            module = importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
            found += [each for each in map(vars(module).get, names) if inspect.isfunction(each)]
    return list(dict.fromkeys(found))


def _names_handed_over(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in COMPILING_CALLS:
            for given in node.args:
                choices = (given.body, given.orelse) if isinstance(given, ast.IfExp) else (given,)
                yield from (each.id for each in choices if isinstance(each, ast.Name))


def compile_ahead(kernels: list[Kernel], level: str | None, jobs: int) -> Path:
    """Put `kernels` in the disk cache, for a level of processor or for this one. Return where they are."""
    caches = [cache_of(each) for each in kernels]
    if not all(cache.is_writable for cache in caches):
        raise QpikError(
            "qpik has nowhere to keep its compiled code. Set NUMBA_CACHE_DIR to a writable folder."
        )
    workers = Workers(variables_for(level) if level or numba.config.CPU_NAME is None else {})
    try:
        for each in kernels:
            workers.submit(each)
        while workers.count < jobs and workers.count * _KERNELS_FOR_EACH_WORKER < len(kernels):
            workers.start_one()
        for number, each in enumerate(sorted(kernels, key=size_of, reverse=True), 1):
            with status_line(f"Compiling {number} of {len(kernels)}: {name_of(each)}"):
                if failure := workers.results[each].result():
                    raise QpikError(f"Compiling {name_of(each)} failed: {failure}")
    finally:
        workers.close()
    return Path(os.path.commonpath([cache.cache_path for cache in caches]))

"""The parts of numba that qpik uses and that numba does not promise to keep. Importing this checks them."""

import functools
import importlib

import numba

from qpik.errors import MissingExtraError

NEWEST_TESTED = (0, 68)

_PARTS = {
    "numba.core.caching": (
        "FunctionCache._impl_class._locator_classes",
        "FunctionCache._index_key",
        "IndexDataCacheFile",
    ),
    "numba.core.cgutils": ("alloca_once_value", "for_range", "if_unlikely", "is_not_null", "is_null"),
    "numba.core.codegen": ("JITCodeLibrary._finalize_final_module", "JITCodeLibrary._get_module_for_linking"),
    "numba.core.compiler": ("DefaultPassBuilder.define_nopython_pipeline", "Flags", "compile_extra"),
    "numba.core.compiler_lock": ("global_compiler_lock",),
    "numba.core.imputils": ("lower_builtin", "lower_getattr_generic", "lower_setattr_generic"),
    "numba.core.lowering": (
        "Lower._cast_var",
        "Lower.lower_binop",
        "Lower.lower_getitem",
        "Lower.lower_setitem",
    ),
    "numba.core.typed_passes": ("InlineOverloads", "NativeLowering", "NopythonRewrites"),
    "numba.core.types": ("Array", "Type"),
    "numba.core.untyped_passes": ("InlineClosureLikes", "WithLifting"),
    "numba.core.typing.templates": ("AbstractTemplate", "AttributeTemplate", "infer_getattr", "infer_global"),
}


def is_untested() -> bool:
    return tuple(int(part) for part in numba.__version__.split(".")[:2] if part.isdigit()) > NEWEST_TESTED


def unsupported(cause: object) -> MissingExtraError:
    """Return the error for a numba that has moved or changed one of them."""
    major, minor = NEWEST_TESTED
    return MissingExtraError(
        f"qpik cannot work with numba {numba.__version__} ({cause}). It is tested up to {major}.{minor}. "
        f'Upgrade qpik, or run: pip install "numba<{major}.{minor + 1}"'
    )


def _check() -> None:
    for module, names in _PARTS.items():
        for name in names:
            try:
                functools.reduce(getattr, name.split("."), importlib.import_module(module))
            except (ImportError, AttributeError):
                raise unsupported(f"it has no {module}.{name}") from None


_check()

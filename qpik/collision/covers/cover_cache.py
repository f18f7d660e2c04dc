"""Keeping fitted covers on disk, since a fit takes seconds.

They are in `$XDG_CACHE_HOME/qpik/covers`, or under `~/.cache`. A file is named by a digest of the triangles,
the tolerance and the code that fits, so none is ever stale, and the folder may be deleted at any time.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
from pathlib import Path

import numpy as np

from qpik.collision.covers.covering import Cover, Hull, cover
from qpik.compiled import Array

_FITTING = ("capsule_search.py", "covering.py", "one_capsule.py", "solid_samples.py")


def cached_cover(triangles: Array, tolerance: float) -> Cover:
    """Like `cover`. A file that is damaged, or a folder that cannot be written to, only costs the time."""
    facts = _code_digest() + np.append(triangles, tolerance).astype("<f8").tobytes()
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "qpik", "covers")
    path = folder / f"{hashlib.sha256(facts).hexdigest()[:32]}.npz"
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as stored:
        capsules = stored["capsules"]
        hulls = (Hull(stored[f"points{index}"], stored[f"planes{index}"]) for index in range(len(capsules)))
        return Cover(capsules, float(stored["looseness"]), tuple(hulls))
    fitted = cover(triangles, tolerance)
    with contextlib.suppress(OSError):
        _write(path, fitted)
    return fitted


def _write(path: Path, fitted: Cover) -> None:
    pieces = {
        f"{name}{index}": array
        for index, hull in enumerate(fitted.hulls)
        if hull
        for name, array in hull._asdict().items()
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    # Another process may be reading, so the file appears whole or not at all.
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        np.savez(Path(scratch, path.name), capsules=fitted.capsules, looseness=fitted.looseness, **pieces)
        os.replace(Path(scratch, path.name), path)


@functools.cache
def _code_digest() -> bytes:
    return hashlib.sha256(b"".join(Path(__file__).with_name(name).read_bytes() for name in _FITTING)).digest()

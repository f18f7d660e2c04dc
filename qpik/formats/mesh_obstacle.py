"""`Mesh`: an obstacle from a mesh file, or from its triangles."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, positive
from qpik.collision.geometry.surface import Surface
from qpik.errors import InputError
from qpik.formats.meshes import read_mesh
from qpik.model.description import Geometry


class Mesh(Surface):
    """An obstacle with the exact shape of a triangle mesh, which may be concave, as a bin is.

    Args:
        source: The path of an STL, OBJ or other mesh file, which needs the `mesh` extra; a pair of (N, 3)
            vertices and (M, 3) faces; or an object that has `vertices` and `faces`, as trimesh's do.
        pose: (4, 4): where the mesh's frame is. Assigning it is cheap.
        scale: The length of the mesh's unit, in m: 0.001 for a file in mm.
    """

    def __init__(
        self,
        source: Any,
        pose: ArrayLike | None = None,
        *,
        scale: float = 1.0,
        velocity: ArrayLike = (0.0, 0.0, 0.0),
        name: str | None = None,
    ) -> None:
        vertices, faces = _read_source(source)
        scaled = positive(scale, "Mesh scale") * as_floats(vertices, "Mesh vertices")
        super().__init__(
            scaled, faces, pose=np.eye(4) if pose is None else pose, velocity=velocity, name=name
        )


def _read_source(source: Any) -> tuple[Any, Any]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser().absolute()
        if not os.path.isfile(path):
            raise InputError(f"There is no mesh file at {path}. Check the path.")
        mesh = read_mesh(Geometry("", "mesh", np.eye(4), (), str(path)), None)
        return mesh.vertices, mesh.faces
    if hasattr(source, "vertices") and hasattr(source, "faces"):
        return source.vertices, source.faces
    if isinstance(source, tuple | list) and len(source) == 2:
        return source[0], source[1]
    raise InputError(f"Mesh source must be a file's path, or a pair (vertices, faces); got {source!r:.60}.")

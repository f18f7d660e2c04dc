"""MuJoCo's geoms, as the robot's solids and as scenery, and the rules for which of them touch."""

from dataclasses import replace
from typing import Any

import numpy as np

from qpik.formats.mjcf.model import Compiled
from qpik.formats.mjcf.parts import Parts, kind_of, names, placed
from qpik.model.contact_rules import Collider, ContactRules
from qpik.model.description import Geometry

_HIDDEN_GROUP = 3  # MuJoCo's viewers show the groups below this.
_UNSET_COLOR = [0.5, 0.5, 0.5, 1.0]  # Any other rgba on a geom takes the place of its material's.


class Geoms:
    """The fields of a `Description` that come from geoms."""

    def __init__(self, parts: Parts, compiled: Compiled) -> None:
        self._parts, self._model, self._compiled = parts, parts.model, compiled
        model, paired = parts.model, {*parts.model.pair_geom1, *parts.model.pair_geom2}
        titles = names(model.geom, model.ngeom, "geom", set(parts.frames))
        self.collisions: list[Geometry] = []
        self.visuals: list[Geometry] = []
        self.scenery: list[Geometry] = []
        self._owners: dict[int, str] = {}  # The link, or the piece of scenery, of each geom that can touch.
        for geom, body in enumerate(model.geom_bodyid.tolist()):
            solid, kind = self._solid(geom), kind_of(parts.mujoco.mjtGeom, model.geom_type[geom])
            is_ground = kind == "plane" or (kind == "hfield" and model.body_weldid[body] == 0)
            if model.geom_group[geom] < _HIDDEN_GROUP and not is_ground:
                self.visuals.append(solid)
            if not (model.geom_contype[geom] or model.geom_conaffinity[geom] or geom in paired):
                continue
            if parts.scenery[body] or is_ground:
                origin = parts.body_pose(body) @ solid.origin
                self.scenery.append(replace(solid, link=parts.bodies[0], origin=origin, name=titles[geom]))
                self._owners[geom] = titles[geom]
            else:
                self.collisions.append(solid)
                self._owners[geom] = solid.link

    def contact_rules(self) -> ContactRules:
        model, bodies, colliders = self._model, self._parts.bodies, dict[str, Collider]()
        for geom, name in self._owners.items():
            body = model.geom_bodyid[geom]
            weld = int(model.body_weldid[body])
            so_far = colliders.get(name) or Collider(
                bodies[body], 0, 0, weld, int(model.body_weldid[model.body_parentid[weld]])
            )
            colliders[name] = so_far._replace(
                contype=so_far.contype | int(model.geom_contype[geom]),
                conaffinity=so_far.conaffinity | int(model.geom_conaffinity[geom]),
            )
        excluded = (
            divmod(signature, 1 << 16) for signature in model.exclude_signature.astype(np.uint32).tolist()
        )
        explicit = zip(model.pair_geom1.tolist(), model.pair_geom2.tolist(), strict=True)
        return ContactRules(
            colliders,
            frozenset(frozenset(bodies[body] for body in pair) for pair in excluded),
            frozenset(frozenset(self._owners[geom] for geom in pair) for pair in explicit),
            not model.opt.disableflags & int(self._parts.mujoco.mjtDisableBit.mjDSBL_FILTERPARENT),
        )

    def _solid(self, geom: int) -> Geometry:
        model, link = self._model, self._parts.bodies[self._model.geom_bodyid[geom]]
        if geom in self._compiled.stand_ins:
            return Geometry(link, self._compiled.fault, np.eye(4), ())
        kind = kind_of(self._parts.mujoco.mjtGeom, model.geom_type[geom])
        radius, half_length, _ = half = model.geom_size[geom].tolist()
        sizes = {"box": tuple(2 * each for each in half), "sphere": (radius,), "plane": ()}
        sizes |= dict.fromkeys(("capsule", "cylinder"), (radius, 2 * half_length))
        material = model.geom_matid[geom]
        color = model.geom_rgba[geom]
        if material >= 0 and color.tolist() == _UNSET_COLOR:
            color = model.mat_rgba[material]
        origin = placed(model.geom_pos[geom], model.geom_quat[geom], f"a geom of {link}")
        solid = Geometry(link, kind, origin, sizes.get(kind, tuple(half)), color=tuple(color.tolist()))
        if kind not in ("mesh", "hfield"):
            return solid
        name, vertices, faces = (_mesh if kind == "mesh" else _height_field)(model, model.geom_dataid[geom])
        return replace(solid, kind="mesh", size=(1.0, 1.0, 1.0), mesh=name, vertices=vertices, faces=faces)


def _mesh(model: Any, index: int) -> tuple[str, Any, Any]:
    mesh = model.mesh(index)
    vertices = model.mesh_vert[mesh.vertadr[0] :][: mesh.vertnum[0]].astype(float)
    return mesh.name, vertices, model.mesh_face[mesh.faceadr[0] :][: mesh.facenum[0]].astype(np.int64)


def _height_field(model: Any, index: int) -> tuple[str, Any, Any]:
    """Return its upper surface."""
    rows, columns, size = model.hfield_nrow[index], model.hfield_ncol[index], model.hfield_size[index]
    x, y = np.meshgrid(np.linspace(-1, 1, columns), np.linspace(-1, 1, rows))
    heights = model.hfield_data[model.hfield_adr[index] :][: rows * columns]
    corners = np.arange(rows * columns, dtype=np.int64).reshape(rows, columns)[:-1, :-1].reshape(-1, 1, 1)
    faces = corners + np.array([[0, 1, columns + 1], [0, columns + 1, columns]])
    vertices = np.column_stack([x.ravel(), y.ravel(), heights]) * size[:3]
    return model.hfield(index).name, vertices, faces.reshape(-1, 3)

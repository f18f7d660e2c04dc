"""The real meshes of the bundled robots, and distances between them by Coal.

They come from two packages: pip install pin example-robot-data rtb-data
"""

import itertools
from importlib.metadata import distribution
from pathlib import Path

import coal
import numpy as np

import qpik
from qpik.formats.meshes import read_mesh

_EXAMPLES = "cmeel.prefix/share/example-robot-data/robots"
FILES = {
    "panda": ("example-robot-data", f"{_EXAMPLES}/panda_description/urdf/panda.urdf"),
    "ur5": ("example-robot-data", f"{_EXAMPLES}/ur_description/urdf/ur5_robot.urdf"),
    "iiwa14": ("rtb-data", "rtbdata/xacro/kuka_description/kuka_lbr_iiwa/urdf/lbr_iiwa_14_r820.urdf"),
}


def real_file(name):
    package, path = FILES[name]
    return Path(distribution(package).locate_file(path))


class RealMeshes:
    """A bundled robot's links, as the other package's URDF and collision meshes have them."""

    def __init__(self, name):
        self.robot = qpik.load(name)
        description = qpik.load(real_file(name))._description
        # Both files list the arm's links first, from the base outward.
        solids = [each for each in description.collisions if each.kind == "mesh"][: self.robot.dof + 1]
        self.source = qpik.load(real_file(name), tip=solids[-1].link)
        self.source_links = [each.link for each in solids]
        self.links = self.robot.frame_names[: len(solids)]
        self.meshes, self.models = [], []
        for solid in solids:
            vertices, faces = read_mesh(solid, description.folder)
            vertices = vertices @ solid.origin[:3, :3].T + solid.origin[:3, 3]
            self.meshes.append((vertices, faces))
            model = coal.BVHModelOBBRSS()
            model.beginModel(len(faces), len(vertices))
            model.addVertices(vertices)
            model.addTriangles(faces)
            model.endModel()
            self.models.append(model)
        self.pairs = [pair for pair in itertools.combinations(range(len(solids)), 2) if pair[1] - pair[0] > 1]

    def place(self, q):
        """Return each link's mesh and its pose, as Coal takes them."""
        poses = [self.source.fk(q, link) for link in self.source_links]
        return [
            (model, coal.Transform3s(pose[:3, :3], pose[:3, 3]))
            for model, pose in zip(self.models, poses, strict=True)
        ]


def touch(first, second, margin=0.0):
    request = coal.CollisionRequest()
    request.security_margin = margin
    return coal.collide(*first, *second, request, coal.CollisionResult()) > 0


def distance(first, second):
    return coal.distance(*first, *second, coal.DistanceRequest(), coal.DistanceResult())


def ball(sphere):
    return coal.Sphere(sphere.radius), coal.Transform3s(np.eye(3), np.array(sphere.center))

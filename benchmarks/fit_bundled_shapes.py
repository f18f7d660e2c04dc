"""Write the bundled robots' shapes, fitted to their real meshes.

python benchmarks/fit_bundled_shapes.py [NAME ...]
"""

import json
import sys

import numpy as np
from real_meshes import ROBOTS, RealMeshes, real_file

import qpik
from qpik.collision.covers.close_links import find_allowances
from qpik.collision.covers.covering import Cover, cover
from qpik.collision.covers.link_shapes import primitive_triangles
from qpik.collision.covers.sampling import sample_configurations
from qpik.formats.bundled_shapes import HAND, TOLERANCES, shapes_file
from qpik.formats.meshes import read_mesh
from qpik.model.access import description_of

CREDITS = {
    "panda": "Franka Emika's franka_description",
    "fr3": "the FR3 model",
    "ur5": "ROS-Industrial's ur_description",
    "ur5e": "MuJoCo Menagerie's UR5e",
    "iiwa14": "the kuka_description folder",
    "gen3": "Kinova's kortex_description",
}
# The UR5's wrist passes its forearm through a gap of 14 mm, which a looser cover would close.
TIGHTER = {"wrist_2_link": 0.008, "wrist_3_link": 0.008}
# These fits have so many capsules that a full search would take hours.
EFFORT = {("ur5e", 0.01): 12, ("ur5e", 0.005): 3, ("iiwa14", 0.005): 3, ("gen3", 0.005): 3}
# What rounding a capsule to four decimals can cost, in m.
ROUNDING = 1.5e-4


def fit_within(triangles, tolerance, pad=ROUNDING, effort=30):
    """Cover a solid with numbers of four decimals, and with `pad` m to spare."""
    aim = tolerance - pad
    while (fitted := cover(triangles, aim, effort=effort, most=200, tests=100)).looseness + pad > tolerance:
        aim *= 0.95
        assert aim > tolerance / 2, f"{fitted.looseness} is the best that was reached"
    fitted.capsules[:, 6] += pad
    return Cover(fitted.capsules.round(4), round(float(fitted.looseness + pad), 4), fitted.hulls)


def fit_link(real, index, samples, tolerance, effort):
    """Cover a link in the bundled robot's frame for it."""
    link, (vertices, faces) = real.links[index], real.meshes[index]
    # The two files may place a link's frame differently, and round their dimensions differently.
    offsets = np.linalg.inv(real.robot.fk(samples, link)) @ real.source.fk(samples, real.source_links[index])
    moved = vertices @ offsets[:, :3, :3].mT + offsets[:, None, :3, 3]
    vertices = moved.mean(axis=0)
    pad = np.linalg.norm(moved - vertices, axis=2).max() + ROUNDING
    assert pad < 2e-3, f"{link} and {real.source_links[index]} are not the same link"
    return fit_within(vertices[faces], min(TIGHTER.get(link, tolerance), tolerance), pad, effort)


def fit_arm(name, tolerance):
    real = RealMeshes(name)
    samples = sample_configurations(real.robot, 50)
    effort = EFFORT.get((name, tolerance), 30)
    covers = {
        link: fit_link(real, index, samples, tolerance, effort) for index, link in enumerate(real.links)
    }
    return covers, find_allowances(real.robot, covers, samples=10_000)


def fit_hand(tolerance):
    """Cover the Franka Hand's body and its left finger, each in its own frame."""
    description, covers = description_of(qpik.load(real_file("panda"))), {}
    for part, link in (("body", "panda_hand"), ("finger", "panda_leftfinger")):
        pieces = []
        for solid in (each for each in description.collisions if each.link == link):
            if solid.kind == "mesh":
                vertices, faces = read_mesh(solid, description.folder)
            triangles = (
                vertices[faces] if solid.kind == "mesh" else primitive_triangles(solid.kind, solid.size)
            )
            pieces.append(triangles @ solid.origin[:3, :3].T + solid.origin[:3, 3])
        # Fingers must pass on both sides of what they grasp.
        covers[part] = fit_within(np.concatenate(pieces), tolerance * (0.5 if part == "finger" else 1))
    return covers, {}


def listed(key, rows):
    return [f"{key} = [", *(f"    {row}," for row in rows), "]"]


def write(name, tolerance):
    covers, allowances = fit_hand(tolerance) if name == HAND else fit_arm(name, tolerance)
    source = "panda" if name == HAND else name
    apart = [pair for pair, each in allowances.items() if np.isinf(each).all()]
    lines = [
        "# Capsules that cover each link: start, end and radius, in m. benchmarks/fit_bundled_shapes.py",
        f"# fitted them to the meshes of {CREDITS[source]} in the package {ROBOTS[source][0]}.",
        "version = 1",
        "",
        "# Close links that never touch.",
        *listed("apart", map(json.dumps, apart)),
    ]
    for link, each in covers.items():
        lines += ["", f"[links.{link}]", f"looseness = {each.looseness}"]
        lines += listed("capsules", each.capsules.tolist())
    for pair, each in allowances.items():
        if pair not in apart:
            lines += ["", "[[close]]", f"links = {json.dumps(pair)}"]
            lines += listed("allowances", (np.floor(each * 1e4) / 1e4).tolist())
    shapes_file(name, tolerance).write_text("\n".join(lines) + "\n")
    print(name, tolerance, [(len(each.capsules), each.looseness) for each in covers.values()], flush=True)


if __name__ == "__main__":
    for tolerance in TOLERANCES:
        for name in sys.argv[1:] or [HAND, *ROBOTS]:
            write(name, tolerance)

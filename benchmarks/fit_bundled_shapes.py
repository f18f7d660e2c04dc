"""Write the bundled robots' shapes, fitted to their real meshes: python benchmarks/fit_bundled_shapes.py"""

import json
from pathlib import Path

import numpy as np
from real_meshes import FILES, RealMeshes

import qpik
from qpik.collision.close_links import find_allowances
from qpik.collision.covering import Cover, cover
from qpik.collision.link_shapes import DEFAULT_TOLERANCE
from qpik.collision.sampling import sample_configurations

CREDITS = {
    "panda": "Franka Emika's franka_description",
    "ur5": "ROS-Industrial's ur_description",
    "iiwa14": "the kuka_description folder",
}
# The UR5's wrist passes its forearm through a gap of 14 mm, which a looser cover would close.
TOLERANCES = {"wrist_2_link": 0.008, "wrist_3_link": 0.008}


def fit_link(real, index, samples):
    """Cover a link in the bundled robot's frame for it, with numbers of four decimals."""
    link, (vertices, faces) = real.links[index], real.meshes[index]
    # The two files may place a link's frame differently, and round their dimensions differently.
    offsets = np.linalg.inv(real.robot.fk(samples, link)) @ real.source.fk(samples, real.source_links[index])
    moved = vertices @ offsets[:, :3, :3].mT + offsets[:, None, :3, 3]
    vertices = moved.mean(axis=0)
    pad = np.linalg.norm(moved - vertices, axis=2).max() + 1.5e-4
    assert pad < 2e-3, f"{link} and {real.source_links[index]} are not the same link"
    capsules, looseness, hulls = cover(vertices[faces], TOLERANCES.get(link, DEFAULT_TOLERANCE))
    capsules[:, 6] += pad
    return Cover(capsules.round(4), round(float(looseness + pad), 4), hulls)


def listed(key, rows):
    return [f"{key} = [", *(f"    {row}," for row in rows), "]"]


def fit(name):
    real = RealMeshes(name)
    samples = sample_configurations(real.robot, 500)
    covers = {link: fit_link(real, index, samples) for index, link in enumerate(real.links)}
    allowances = find_allowances(real.robot, covers, samples=20_000)
    apart = [pair for pair, each in allowances.items() if np.isinf(each).all()]
    lines = [
        "# Capsules that cover each link: start, end and radius, in m. benchmarks/fit_bundled_shapes.py",
        f"# fitted them to the collision meshes of {CREDITS[name]} in the package {FILES[name][0]}.",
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
    path = Path(qpik.__file__).parent / "formats" / "robots" / f"{name}.shapes.toml"
    path.write_text("\n".join(lines) + "\n")
    print(qpik.link_shapes(qpik.load(name)), end="\n\n")


if __name__ == "__main__":
    for name in FILES:
        fit(name)

"""A Panda with its real meshes and Franka's coarse links, over a table: its clearance beside Coal's.

It needs: pip install pin example-robot-data
"""

import argparse
import tempfile
from pathlib import Path

import coal
import numpy as np
from real_meshes import distance, real_file

import qpik
from qpik.formats.meshes import read_mesh
from qpik.model.access import description_of

HAND = ("panda_hand", "panda_leftfinger", "panda_rightfinger")
COARSE = {"panda_link0": 0.09, "panda_link5": 0.1, "panda_link7": 0.09, "panda_hand": 0.14}


def with_coarse_links(folder, tolerance):
    """As in Franka's xacro, a ball `NAME_sc` stands for a link in self-collisions alone."""
    links = "".join(
        f'<link name="{link}_sc"><collision><geometry><sphere radius="{radius}"/></geometry></collision>'
        f'</link><joint name="{link}_sc" type="fixed"><parent link="{link}"/><child link="{link}_sc"/>'
        "</joint>"
        for link, radius in COARSE.items()
    )
    rules = "".join(f'<disable_default_collisions link="{link}_sc"/>' for link in COARSE)
    rules += '<enable_collisions link1="panda_link0_sc" link2="panda_hand_sc"/>'
    (folder / "panda.srdf").write_text(f'<robot name="panda">{rules}</robot>')
    (folder / "panda.urdf").write_text(real_file("panda").read_text().replace("</robot>", f"{links}</robot>"))
    packages = {"example-robot-data": real_file("panda").parents[3]}
    robot = qpik.load(folder / "panda.urdf", tip="panda_hand", packages=packages)
    shapes = None if tolerance is None else qpik.link_shapes(robot, tolerance=tolerance)
    return robot, {"srdf": folder / "panda.srdf", "shapes": shapes}


def coal_model(solid, folder):
    if solid.kind == "box":
        return coal.Box(*solid.size)
    vertices, faces = read_mesh(solid, folder)
    model = coal.BVHModelOBBRSS()
    model.beginModel(len(faces), len(vertices))
    model.addVertices(vertices)
    model.addTriangles(faces)
    model.endModel()
    return model


def placed(model, pose):
    return model, coal.Transform3s(pose[:3, :3], pose[:3, 3])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tolerance", type=float)
    parser.add_argument("--poses", type=int, default=500)
    arguments = parser.parse_args()
    table = qpik.Box(qpik.pose([0.55, 0, 0.1]), [0.5, 0.8, 0.04])
    with tempfile.TemporaryDirectory() as folder:
        robot, options = with_coarse_links(Path(folder), arguments.tolerance)
        avoid = qpik.AvoidCollisions(table, self_collision=False, **options)
        whole = qpik.IK(robot, constraints=[qpik.AvoidCollisions(table, margin=0.005, **options)])
        avoid.clearance(robot, robot.home)
    description = description_of(robot)
    hand = [
        (each, coal_model(each, description.folder)) for each in description.collisions if each.link in HAND
    ]
    rng, ik, excess = np.random.default_rng(1), qpik.IK(robot), []
    while len(excess) < arguments.poses:
        rpy = [np.pi, 0, 0] + rng.uniform(-1, 1, 3) * [1.2, 1.2, 3]
        result = ik.solve(qpik.pose(rng.uniform([0.4, -0.2, 0.22], [0.65, 0.2, 0.3]), rpy=rpy), robot.home)
        nearest = avoid.clearance(robot, result.q)
        assert not nearest.link.endswith("_sc")
        if result.success and nearest.link in HAND and nearest.distance > 0:
            solids = (placed(model, robot.fk(result.q, each.link) @ each.origin) for each, model in hand)
            true = min(distance(each, placed(coal.Box(*table.size), table.pose)) for each in solids)
            excess.append(true - nearest.distance)
    least, median, most = 1e3 * np.percentile(excess, [0, 50, 100])
    print(f"Coal's clearance less qpik's, in mm: least {least:.2f}, median {median:.2f}, most {most:.2f}")
    grasp = whole.solve(qpik.pose([0.5, 0, 0.12 + 0.112 + 0.015], rpy=[np.pi, 0, 0]))
    print(f"With the fingertips 15 mm over the table, IK says {grasp.status}.")


if __name__ == "__main__":
    main()

"""Seeded MJCF scenes with every kind of joint, geom, mask and piece of scenery."""

import numpy as np


def _words(values):
    return " ".join(f"{value:.6f}" for value in values)


def _placed(rng, spread=0.2):
    return f'pos="{_words(rng.uniform(-spread, spread, 3))}" quat="{_words(rng.normal(size=4))}"'


class Scene:
    """A scene in two files. `links` are the robot's bodies, and `geoms` all that have a name."""

    def __init__(self, rng, *, loops=0, masks=False, sites=True):
        """With `sites`, a loop may join two sites, which leaves it open at qpos0."""
        self.rng, self.masks, self.sites = rng, masks, sites
        self.links, self.bodies, self.geoms = [], [], []
        roots = [self._link(0, floats=rng.random() < 0.5) for _ in range(rng.integers(1, 3))]
        props = [self._geom(), '<geom name="floor" type="plane" size="1 1 1" pos="0 0 -.1"/>']
        props += [self._prop("table", ""), self._prop("ghost", 'mocap="true"')]
        props += [self._prop(f"cube{n}", "", "<freejoint/>") for n in range(2)]
        self.included = f"<mujoco><worldbody>{''.join(roots)}</worldbody></mujoco>"
        rules = [self._two('<exclude body1="{}" body2="{}"/>', self.bodies) for _ in range(3 * masks)]
        rules += [self._two('<pair geom1="{}" geom2="{}"/>', self.geoms) for _ in range(2 * masks)]
        ties = [self._loop() for _ in range(loops)]
        parents = "disable" if masks and rng.random() < 0.3 else "enable"
        self.text = f"""<mujoco><option><flag filterparent="{parents}"/></option>
            <worldbody>{"".join(props)}</worldbody><include file="parts/robot.xml"/>
            <contact>{"".join(dict.fromkeys(rules))}</contact><equality>{"".join(ties)}</equality></mujoco>"""

    def save(self, folder, extra=""):
        (folder / "parts").mkdir(exist_ok=True)
        (folder / "parts/robot.xml").write_text(self.included)
        (folder / "scene.xml").write_text(self.text.replace("</mujoco>", f"{extra}</mujoco>"))
        return str(folder / "scene.xml")

    def _two(self, text, names):
        return text.format(*sorted(self.rng.choice(names, 2, replace=False)))

    def _loop(self):
        anchor = f'anchor="{_words(self.rng.uniform(-0.1, 0.1, 3))}"'
        kinds = [f'<{kind} {anchor} body1="{{}}" body2="{{}}"/>' for kind in ("connect", "weld")]
        kinds += [f'<{kind} site1="{{}} site" site2="{{}} site"/>' for kind in ("connect", "weld")]
        return self._two(self.rng.choice(kinds if self.sites else kinds[:2]), self.links)

    def _geom(self):
        rng, name = self.rng, f"g{len(self.geoms)}"
        self.geoms.append(name)
        bits = f'contype="{rng.integers(4)}" conaffinity="{rng.integers(4)}"' if self.masks else ""
        kind = rng.choice(["sphere", "capsule", "box", "cylinder", "ellipsoid"])
        size = _words(rng.uniform(0.03, 0.1, 3))
        return f'<geom name="{name}" type="{kind}" size="{size}" {_placed(rng, 0.1)} {bits}/>'

    def _prop(self, name, attributes, joint=""):
        self.bodies.append(name)
        return f'<body name="{name}" {attributes} {_placed(self.rng)}>{joint}{self._geom()}</body>'

    def _link(self, depth, floats=False):
        rng, name = self.rng, f"link{len(self.links)}"
        self.links.append(name)
        self.bodies.append(name)
        choices = [["hinge"], ["ball"], ["slide", "ball"], ["hinge", "slide"], *[[]] * (depth != 1)]
        joints = [
            f'<joint type="{kind}" pos="{_words(rng.uniform(-0.1, 0.1, 3))}"'
            + f' axis="{_words(rng.normal(size=3))}"'
            + ("/>" if kind == "ball" else f' ref="{rng.uniform(-0.2, 0.2):.3f}"/>')
            for kind in choices[rng.integers(len(choices))]
        ]
        children = [self._link(depth + 1) for _ in range(rng.integers(1, 3) if depth < 3 else 0)]
        geoms = [self._geom() for _ in range(rng.integers(1, 3))]
        parts = [
            *(["<freejoint/>"] if floats else joints),
            *geoms,
            f'<site name="{name} site" {_placed(rng)}/>',
        ]
        return f'<body name="{name}" {_placed(rng)}>{"".join(parts + children)}</body>'


def shaken(mujoco, model, rng):
    """A qpos far from qpos0, with attitudes from all over."""
    qpos = model.qpos0.copy()
    speeds = np.where(model.jnt_type[model.dof_jntid] == int(mujoco.mjtJoint.mjJNT_SLIDE), 0.1, 2.0)
    for joint in np.flatnonzero(model.jnt_type == int(mujoco.mjtJoint.mjJNT_FREE)):
        speeds[model.jnt_dofadr[joint] :][:3] = 0.1
    mujoco.mj_integratePos(model, qpos, speeds * rng.normal(size=model.nv), 1.0)
    return qpos

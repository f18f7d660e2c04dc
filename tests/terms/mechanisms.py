"""Linkages in MJCF, and MuJoCo's own measure of how far they are from closed."""

import mujoco
import numpy as np


def _model(bodies, rest=""):
    default = '<default><geom size=".01" contype="0" conaffinity="0"/></default>'
    return f"<mujoco>{default}<worldbody>{bodies}</worldbody>{rest}</mujoco>"


# A crank that turns fully, in a plane that is along no axis.
FOUR_BAR = _model(
    """<body name="frame" euler="20 30 40">
    <body name="crank" euler="0 0 90"><joint name="input"/><geom/>
      <body name="coupler" pos=".1 0 0" euler="0 0 -70"><joint name="pin"/><geom/>
        <site name="tip" pos=".15 .08 0"/></body></body>
    <body name="rocker" pos=".3 0 0"><joint name="output"/><geom/></body></body>""",
    '<equality><connect body1="coupler" body2="rocker" anchor=".32 0 0"/></equality>',
)

# All four axes meet at a point, so its third row is spare only where it is closed.
SPHERICAL = _model(
    """<body name="crank"><joint name="input" axis="0 0 1"/><geom/>
      <body name="coupler"><joint name="pin" axis="0 1 3"/><geom/></body></body>
    <body name="rocker"><joint name="output" axis="1 0 1"/><geom/></body>""",
    '<equality><connect body1="coupler" body2="rocker" anchor=".2 .2 .2"/></equality>',
)

_RODS = "".join(
    f'<body name="rod{{0}}{side}" pos=".2 {y} 0"><joint type="ball"/><geom/></body>'
    for side, y in (("a", 0.04), ("b", -0.04))
)
# Its platform is a free body, on six rods with a ball at each end.
DELTA = _model(
    "".join(
        f'<body euler="0 0 {120 * n}"><body pos=".1 0 0"><joint name="motor{n}" axis="0 1 0" range="-50 80"/>'
        f"<geom/>{_RODS.format(n)}</body></body>"
        for n in range(3)
    )
    + '<body name="platform" pos="0 0 -.4"><freejoint/><geom/><site name="tip"/></body>',
    "<equality>"
    + "".join(
        f'<connect body1="rod{n}{side}" body2="platform" anchor="-.25 0 -.4"/>'
        for n in range(3)
        for side in "ab"
    )
    + "</equality>",
)

_LEG = """<body name="{0} thigh" pos="0 {1} 0"><joint type="ball" range="0 60"/><geom/>
  <body name="{0} shin" pos=".1 0 -.3"><joint name="{0} knee" axis="0 1 0" range="-30 60"/><geom/>
    <body name="{0} crank" pos="0 0 -.05"><joint axis="0 1 0" range="-60 60"/><geom/>
      <body name="{0} rod" pos="-.06 .02 0"><joint type="ball"/><geom/></body></body>
    <body name="{0} foot" pos="-.1 0 -.3"><joint axis="0 1 0" range="-40 40"/><geom/></body></body></body>"""
# Each ankle is driven through a rod with a ball at each end.
BIPED = _model(
    '<body name="pelvis" pos="0 0 .6"><freejoint/><geom/>'
    f"{_LEG.format('left', 0.1)}{_LEG.format('right', -0.1)}</body>",
    "<equality>"
    + "".join(f'<connect body1="{s} rod" body2="{s} foot" anchor="-.1 0 -.25"/>' for s in ("left", "right"))
    + "</equality>",
)

_FINGER = """<body pos="0 0 .1"><joint name="a" axis="0 1 0" range="-90 90" ref="10"/><geom/>
  <body pos="0 0 .1"><joint name="b" axis="0 1 0" range="-90 90"/><geom/>
  <body pos="0 0 .1"><joint name="c" axis="0 1 0" range="-90 90"/><geom/><site name="tip" pos="0 0 .1"/>
  </body></body></body>"""
_TENDONS = """<tendon><fixed name="flexor" {}><joint joint="a" coef=".01"/>
  <joint joint="b" coef=".02"/></fixed>
  <fixed name="tail"><joint joint="c" coef=".01"/></fixed></tendon>"""
TENDON_RANGE = _model(_FINGER, _TENDONS.format('range="-.005 .01"'))
TENDON_RULE = _model(
    _FINGER,
    _TENDONS.format("")
    + '<equality><tendon tendon1="tail" tendon2="flexor" polycoef="0 .5 5 0 0"/></equality>',
)
CURVED_RULE = _model(_FINGER, '<equality><joint joint1="c" joint2="a" polycoef="0 .5 .3 -.2 .1"/></equality>')
SHOULDER = _model('<body><joint type="ball" range="0 40"/><geom/><site name="tip" pos="0 0 .3"/></body>')


def violation(model, robot, path):
    """The most by which MuJoCo finds an equality or a limit broken along a path, in m or rad."""
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
    data, worst = mujoco.MjData(model), 0.0
    for qpos in robot.to_qpos(np.atleast_2d(path)):
        data.qpos = qpos
        mujoco.mj_fwdPosition(model, data)
        worst = max(worst, np.abs(data.efc_pos).max(initial=0.0))
    return worst

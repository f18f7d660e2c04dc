"""Limit rates: slow the command for the tool's speed, and then for the joints' acceleration and jerk.

tool speed    q̇ ← q̇ min(1, limit / ‖J q̇‖)                                     tool_speed.py
look-ahead    q̇ ← s q̇, with the greatest s ≤ 1 from which the joints can stop    lookahead.py
smoothing     q̇ ← the next velocity on the straight way from the last to q̇      easing.py
window        bounds within which each joint can still stop inside its limits   window.py
"""

from qpik.compiled import Hooks, Struct, call_all, inline, link
from qpik.servo.limb import joint_in, pace_groups
from qpik.servo.lookahead import Lookahead
from qpik.servo.loop import Loop, drop_dampers
from qpik.servo.smoothing import bind_smoothing
from qpik.servo.tool_speed import ToolSpeed, speed_scale
from qpik.servo.window import Window
from qpik.status import SOLVED


class RateLimits(Struct):
    tool: ToolSpeed
    smoothing: Hooks  # Empty without limits on acceleration or jerk.


def new_rate_limits(tool: ToolSpeed, ahead: Lookahead, window: Window | None) -> RateLimits:
    smoothing = [] if window is None else [bind_smoothing(ahead, window)]
    return RateLimits(tool=tool, smoothing=link(smoothing, Loop))


@inline
def limit_rates(rates: RateLimits, loop: Loop) -> None:
    command = loop.command
    if command.outcome == SOLVED and not (command.smooth and len(rates.smoothing.addresses)):
        for group in range(pace_groups(loop) if len(rates.tool.limits.addresses) else 0):
            _limit_tool_speed(rates.tool, loop, group)
    call_all(rates.smoothing, loop)


@inline
def _limit_tool_speed(tool: ToolSpeed, loop: Loop, group: int) -> None:
    velocity = loop.command.velocity
    for joint in range(len(velocity)):
        tool.velocity[joint] = velocity[joint] * joint_in(loop, joint, group)
    scale = tool.headroom * speed_scale(tool, loop.pipeline.context, tool.velocity)
    if scale < 1:
        drop_dampers(loop.pipeline)  # They may ask for more speed than the tool may have.
        for joint in range(len(velocity)):
            velocity[joint] *= scale if joint_in(loop, joint, group) else 1.0
        loop.pipeline.report.speed_limited = loop.command.adjusted = True

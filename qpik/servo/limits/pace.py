"""How much faster one instant of a motion could be run, within the limits on its rates.

Running a motion r times as fast multiplies its velocity by r, its acceleration by r² and its jerk by r³. So

    pace = min(speed limit / |q̇|,  √(acceleration limit / |q̈|),  ∛(jerk limit / |q⃛|),  …)

and likewise for tool speed and torque. A pace of 1 or more keeps every limit, and with 0 no speed does.
"""

import math

from qpik.compiled import Hooks, Matrix, Struct, call_all, kernel
from qpik.qp.braking import envelope_speed
from qpik.servo.limits.tool_speed import ToolSpeed, speed_scale_at
from qpik.servo.limits.window import Window

# Samples keep to this fraction of a limit on tool speed. The rest is for what lies between them.
TOOL_HEADROOM = 0.995
# In rad or m: how far rounding may leave a trajectory past a limit.
_ROUNDING = 1e-6


class Pace(Struct):
    window: Window
    state: Matrix  # The position, and its three derivatives.
    factor: float = 1.0
    heaviest: float = 0.0  # The greatest share of its room that gravity takes of any joint.
    others: Hooks  # Each lowers `factor` to suit one more kind of limit.


@kernel
def find_pace(pace: Pace, of_joints: bool) -> float:
    """Return the pace of `pace.state`. Without `of_joints`, the joints' own limits are known to hold."""
    window = pace.window
    state = pace.state
    speed = acceleration = jerk = 0.0
    if of_joints:
        for joint in range(state.shape[1]):
            velocity = state[1, joint]
            room = (
                window.upper[joint] - state[0, joint]
                if velocity > 0
                else state[0, joint] - window.lower[joint]
            )
            fastest = min(
                window.speed[joint], envelope_speed(room, window.deceleration[joint], window.offset[joint])
            )
            if abs(velocity) > _ROUNDING:
                speed = max(speed, abs(velocity) / fastest if room > -_ROUNDING else math.inf)
            acceleration = max(acceleration, abs(state[2, joint]) / window.acceleration[joint])
            jerk = max(jerk, abs(state[3, joint]) / window.jerk[joint])
    pace.factor = 1 / max(speed, math.sqrt(acceleration), jerk ** (1 / 3) if jerk > 1 else jerk)
    pace.heaviest = 0.0
    call_all(pace.others, pace)
    return pace.factor


def pace_by_tool(tool: ToolSpeed, pace: Pace) -> None:
    pace.factor = min(pace.factor, TOOL_HEADROOM * speed_scale_at(tool, pace.state[0], pace.state[1]))

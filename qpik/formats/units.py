"""The units that people write lengths and angles in."""

import math

from qpik.errors import unknown_name

# The size of each unit in m or rad.
LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
ANGLES = {"rad": 1.0, "deg": math.pi / 180}

_METRIC = {"": "m", "centi": "cm", "milli": "mm", "micro": "um"}
SPELLINGS = {
    **{unit: unit for unit in (*LENGTHS, *ANGLES)},
    **{
        prefix + ending: unit
        for prefix, unit in _METRIC.items()
        for ending in ("meter", "meters", "metre", "metres")
    },
    **dict.fromkeys(("inch", "inches"), "in"),
    **dict.fromkeys(("foot", "feet"), "ft"),
    **dict.fromkeys(("radian", "radians", "rads"), "rad"),
    **dict.fromkeys(("degree", "degrees", "degs", "°", "º", "˚"), "deg"),
    "μm": "um",
}


def unit_named(spelling: str, units: dict[str, float]) -> str:
    """Return the key in `units`, which is LENGTHS or ANGLES, of a unit however it is spelt."""
    unit = SPELLINGS.get(spelling.strip().casefold())
    if unit not in units:
        raise unknown_name("length unit" if units is LENGTHS else "angle unit", spelling, units)
    return unit

"""Compiling MJCF with MuJoCo, within qpik's limits, and even if its meshes are missing."""

import math
import os
import re
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from qpik.errors import InputError
from qpik.formats.files import detect_encoding, open_bytes, read_text
from qpik.formats.xml import DEEPEST, Element, parse_xml, without_declaration

MAX_PARTS = 20_000

_PARTS = ("body", "joint", "geom", "site", "include", "model")
_LOCK = threading.Lock()  # The process has one warning handler, and it must end as it was.
_TRACE = 1e-12  # A mass or an inertia that MuJoCo accepts for a body that has none.


class Compiled(NamedTuple):
    """A MuJoCo model. If its meshes could not be read, it says why, and which geoms are stand-ins."""

    model: Any
    fault: str = ""
    stand_ins: frozenset[int] = frozenset()
    unweighed: frozenset[int] = frozenset()  # The bodies whose mass would have come from those geoms.


def compile_mjcf(mujoco: Any, root: Element, text: str, path: Path) -> Compiled:
    # MuJoCo chooses its parser by the ending, and tells the files that it is handed apart by name alone.
    main = Path(os.path.abspath(path))
    main = main.with_name(f"{main.name}.main.xml")
    files = {str(main): without_declaration(text).encode()}
    _count_parts(root, (main,), files)
    names = Counter(Path(each).name.lower() for each in files)
    for shared in [Path(each) for each in files if names[Path(each).name.lower()] > 1]:
        del files[str(shared)]  # So MuJoCo reads it from the disk, and it knows only UTF-8.
        with open_bytes(shared) as file:
            if not detect_encoding(file.read(1000)).startswith("utf-8"):
                raise InputError(f"{shared} shares its name with another included file. Save it as UTF-8.")
    return compile_spec(mujoco, lambda: mujoco.MjSpec.from_file(str(main), include=files), root.source)


def compile_spec(mujoco: Any, new_spec: Callable[[], Any], source: str) -> Compiled:
    """Compile the `MjSpec` that `new_spec` makes, which is changed on the way."""
    with _LOCK:
        # MuJoCo's warnings are about dynamics, and by default it logs them to a file in the working folder.
        handler = mujoco.get_mju_user_warning()
        mujoco.set_mju_user_warning(handler or (lambda _: None))
        try:
            try:
                return Compiled(_for_kinematics(new_spec()).compile())
            except ValueError as error:
                spec, fault = _for_kinematics(new_spec()), _one_line(error)
                geoms = _drop_assets(mujoco, spec)
                bodies = [geom.parent for geom in geoms if geom.density and geom.mass != 0]
                bodies = [body for body in bodies if not body.explicitinertial]
                model = spec.compile()
                return Compiled(
                    model, fault, *(frozenset(part.id for part in each) for each in (geoms, bodies))
                )
        except (ValueError, mujoco.FatalError, mujoco.UnexpectedError) as error:
            raise InputError(f"{source}: MuJoCo refuses it: {_one_line(error)}") from None
        finally:
            mujoco.set_mju_user_warning(handler)


def _count_parts(element: Element, within: tuple[Path, ...], files: dict[str, bytes]) -> float:
    """Count what an element expands to. Included files are decoded into `files` on the way."""
    count = float(element.tag in _PARTS)
    for child in element.children:
        if (count := count + _count_parts(child, within, files)) > MAX_PARTS:
            break
    if element.tag in ("replicate", "composite", "flexcomp"):
        copies = re.findall(r"\d{1,12}", element.attributes.get("count", ""))[:3]
        count = max(count, 1) * math.prod(map(float, copies))
    elif element.tag == "include" or (element.tag == "model" and _is_xml(element.attributes.get("file"))):
        name = element.text("file")
        places = [Path(os.path.abspath(each.parent / name)) for each in (within[0], within[-1])]
        path = next(filter(os.path.isfile, places), places[0])
        if path in within:
            raise element.error(f"{name} includes itself.")
        if len(within) > DEEPEST // 10:
            raise element.error(f"includes are nested more than {DEEPEST // 10} deep, the most qpik reads.")
        text = read_text(path)
        files[str(path)] = without_declaration(text).encode()
        count += _count_parts(parse_xml(text, str(path)), (*within, path), files)
    if count > MAX_PARTS:
        raise element.error(f"this expands to more than {MAX_PARTS:,} parts, the most that qpik reads.")
    return count


def _is_xml(name: str | None) -> bool:
    return name is not None and name.lower().endswith(".xml")


def _for_kinematics(spec: Any) -> Any:
    spec.memory = type(spec)().memory  # The default, however much the file asks for.
    # Keep every frame and visual, and let through what is a fault only in dynamics.
    options = spec.compiler
    options.fusestatic, options.discardvisual, options.balanceinertia = False, False, True
    options.boundmass = max(options.boundmass, _TRACE)
    options.boundinertia = max(options.boundinertia, _TRACE)
    return spec


def _drop_assets(mujoco: Any, spec: Any) -> list[Any]:
    """Remove all that comes from other files. Return the geoms that are now specks in its place."""
    geoms = [geom for geom in spec.geoms if geom.meshname or geom.hfieldname]
    for geom in geoms:
        geom.type, geom.size = mujoco.mjtGeom.mjGEOM_SPHERE, [1e-6, 0, 0]
        geom.meshname = geom.hfieldname = ""
    for material in spec.materials:
        material.textures = [""] * len(material.textures)
    for asset in (*spec.meshes, *spec.textures, *spec.hfields, *spec.skins):
        spec.delete(asset)
    return geoms


def _one_line(error: Exception) -> str:
    return " ".join(str(error).removeprefix("Error: ").split())[:500]

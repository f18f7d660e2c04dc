"""The standard configs, which an installed qpik finds by name."""

import os
from pathlib import Path

from qpik.errors import InputError, unknown_name
from qpik.formats.config import read_config

# A wheel carries the configs inside the package. A checkout has them at its top.
_INSTALLED = Path(__file__).parent / "configs"
FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2] / "configs"


def standard_configs(*, experiments: bool) -> dict[str, str]:
    """Return the titles of the standard experiments, or else of the standard scenarios, by name."""
    configs = {path.stem: read_config(path) for path in sorted(FOLDER.glob("*.toml"))}
    return {
        name: config.values.get("title", "")
        for name, config in configs.items()
        if ("experiment" in config) == experiments
    }


def find_config(source: str | os.PathLike[str], *, experiments: bool) -> Path:
    """Return the file that a path or a standard name stands for. A file of that name wins."""
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path) or path.name != str(source):
        return path
    standard = FOLDER / f"{path.name.removesuffix('.toml')}.toml"
    if os.path.isfile(standard):
        return standard
    if path.suffix:
        return path
    kind = "experiment" if experiments else "scenario"
    known = standard_configs(experiments=experiments)
    raise InputError(f"{unknown_name(kind, str(source), known)} Or give the path of a TOML file.")

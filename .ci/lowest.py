"""Print the lowest declared version of each dependency and of each extra that users install, as pins."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [each for name, each in project["optional-dependencies"].items() if name not in ("test", "lint")]
for requirement in (each for group in [project["dependencies"], *extras] for each in group):
    if not requirement.startswith("qpik["):
        if not re.fullmatch(r"[\w-]+>=[\d.]+", requirement):
            sys.exit(f"{requirement} must declare its lowest version, as name>=1.2.")
        print(requirement.replace(">=", "=="))

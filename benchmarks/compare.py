"""Compare qpik with other libraries on the same seeded problems, and print the tables as Markdown.

The first run installs the other libraries into environments under .peers/. See docs/benchmarks.md.
"""

import argparse
import importlib
import importlib.util
import os
import platform
import sys
import tempfile
import time
from pathlib import Path

from comparison.environments import PINS, THREADS
from comparison.options import Options

SECTIONS = ("ik", "step", "arrival", "growth", "startup")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; the default is all")
    add("--problems", type=int, metavar="N", help="poses or moves for each table; slow peers take a share")
    add("--whole", action="store_true", help="give the slow peers every problem too")
    add("--peers", nargs="*", choices=PINS, default=list(PINS), help="the default is all")
    add("--seed", type=int, default=0)
    add("--clock", choices=("wall", "cpu"), default="wall", help="cpu is steadier on a busy machine")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if arguments.problems is not None and arguments.problems < 1:
        parser.error("--problems must be at least 1")
    if arguments.seed < 0:
        parser.error("--seed must not be negative")
    if not all(map(importlib.util.find_spec, ("qpik", "pinocchio"))):
        parser.error("this needs qpik, and Pinocchio as the judge: pip install -e . pin")
    return arguments


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def main() -> None:
    arguments = vars(parse_arguments())
    os.environ.update(THREADS)  # Before anything imports numpy. The workers inherit it.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or every process would compile every module again.
    sections = arguments.pop("sections") or SECTIONS
    with tempfile.TemporaryDirectory() as scratch:
        options = Options(scratch=Path(scratch), **arguments)
        print(
            f"{processor()}, {os.cpu_count()} cores, {platform.system()}, "
            f"Python {platform.python_version()}, seed {options.seed}, {options.clock} time."
        )
        for name in sections:
            start = time.monotonic()
            importlib.import_module(f"comparison.{name}").run(options)
            print(f"{name} took {time.monotonic() - start:.0f} s.", file=sys.stderr)


if __name__ == "__main__":
    main()

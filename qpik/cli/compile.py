"""Compile every feature now, so that no later start has to wait."""

import argparse
import time

from qpik.cli.common import DONE
from qpik.compiled.ahead import compile_ahead, find_entries
from qpik.compiled.processors import LEVELS
from qpik.compiled.workers import most_processes
from qpik.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It takes a minute or so. The code is kept beside qpik's sources, or in NUMBA_CACHE_DIR."
    parser.add_argument(
        "--cpu", choices=LEVELS, help="compile for every processor of this level or above (default: this one)"
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="processes to use (default: one for each core)")


def run(arguments: argparse.Namespace) -> int:
    jobs = most_processes() if arguments.jobs is None else arguments.jobs
    if jobs < 1:
        raise InputError(f"--jobs must be at least 1, but it is {jobs}.")
    start, kernels = time.monotonic(), find_entries()
    folder = compile_ahead(kernels, arguments.cpu, jobs)
    seconds, processor = time.monotonic() - start, arguments.cpu or "this processor"
    print(
        f"All {len(kernels)} kernels are compiled for {processor}, under {folder}. It took {seconds:.0f} s."
    )
    return DONE

"""The entry point. Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`."""

import argparse
import contextlib
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence

from qpik import __version__, compiled
from qpik.cli import bench, compile, demo, fk, ik, info, plan, retime, ros, servo, view
from qpik.cli.common import BAD_INPUT, INTERRUPTED
from qpik.errors import QpikError
from qpik.text import printable

_COMMANDS = {
    "demo": demo,
    "info": info,
    "fk": fk,
    "ik": ik,
    "retime": retime,
    "plan": plan,
    "servo": servo,
    "bench": bench,
    "view": view,
    "ros": ros,
    "compile": compile,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name from a file may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    words, ros_arguments = ros.split_ros_arguments(words) if words[:1] == ["ros"] else (words, [])
    arguments = _parser().parse_args(words, argparse.Namespace(ros_arguments=ros_arguments))
    try:
        with _plain_messages():
            code: int = _COMMANDS[arguments.command].run(arguments)
            sys.stdout.flush()
    except QpikError as error:
        print(f"qpik: error: {_for_the_shell(error)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        _drop_output()
        return 0
    except OSError as error:  # Such as a full disk.
        print(f"qpik: error: {printable(str(error))}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return BAD_INPUT
    return code


def _for_the_shell(message: object) -> str:
    """Return a message with its advice as a flag, where Python would take an argument."""
    text = re.sub(r"packages=\{'([^']*)': …\}", r"--package \1=FOLDER", str(message))
    return printable(text.replace("give packages=.", "give --package."))


def _drop_output() -> None:
    """Keep Python from failing again on the same stream, when it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="qpik", description="QP-based motion control and IK for robots.")
    parser.add_argument("--version", action="version", version=f"qpik {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        # Before Python 3.14, argparse takes -1e-3 for an option.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        module.add_arguments(command)
    return parser


class _CompileNotice(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(
            "Compiling qpik for this machine. This happens once; later runs start at once.", file=sys.stderr
        )
        self.setLevel(logging.CRITICAL)


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Say once that qpik is compiling, and print warnings without their source lines."""
    notice, level = _CompileNotice(), compiled.logger.level
    compiled.logger.setLevel(logging.INFO)
    compiled.logger.addHandler(notice)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(
                f"qpik: warning: {_for_the_shell(text)}", file=sys.stderr
            )
            yield
    finally:
        compiled.logger.removeHandler(notice)
        compiled.logger.setLevel(level)

"""Reading a user's text file, however an editor saved it, and writing one without risk to the old."""

import codecs
import contextlib
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from qpik.errors import InputError

LARGEST_FILE = 32 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextlib.contextmanager
def explaining(action: str, path: object) -> Iterator[None]:
    """Turn the system's refusal to read or write a file into an input error."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot {action} {path}: {error.strerror or error}.") from None


def open_bytes(path: Path) -> io.BufferedReader:
    """Open a file to read."""
    try:
        return path.open("rb")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {reason}. Check the path.") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Lend a scratch file that takes the place of `path` if the block ends well, and else is removed."""
    with explaining("write", path):
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
        if path.exists() and not path.is_file():  # A pipe or a device can only be written to.
            yield path
            return
        final = Path(os.path.realpath(path))  # A link stays a link.
        if final.exists() and not os.access(final, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only.")
        scratch = final.with_name(f".qpik-{uuid.uuid4().hex[:12]}{path.suffix}")
        try:
            scratch.touch(exist_ok=False)
            if final.exists():
                shutil.copymode(final, scratch)
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(final)
        finally:
            scratch.unlink(missing_ok=True)


def read_text(path: Path) -> str:
    """Return a file's text, with "\\n" for every line end."""
    with open_bytes(path) as file, explaining("read", path):
        content = file.read(LARGEST_FILE + 1)
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path} is larger than {LARGEST_FILE // 2**20} MiB, the most that qpik reads.")
    encoding = detect_encoding(content)
    try:
        text = _decode(content, encoding)
    except LookupError:
        raise InputError(f"{path} declares the unknown encoding {encoding!r}. Save it as UTF-8.") from None
    except UnicodeError as error:
        line = getattr(error, "object", content).count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}: the text is not valid {encoding}. Save it as UTF-8."
        ) from None
    return re.sub("\r\r?\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")  # DOS ends files with Ctrl-Z.


def _decode(content: bytes, encoding: str) -> str:
    """Decode XML or TOML. Its comments may be in any code page, since nothing depends on them."""
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
    comment = rb"(?s)<!--.*?(-->|\Z)" if content.lstrip().startswith(b"<") else rb"#[^\r\n]*"
    return re.sub(comment, lambda found: found[0].decode("ascii", "replace").encode(), content).decode()


def detect_encoding(content: bytes) -> str:
    """Return the encoding that a file's first bytes show, or else "utf-8"."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if content[:2].count(0) == 1:  # These formats start in ASCII, so this is UTF-16 with no mark.
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", content)
    # A declaration that could be read one byte at a time is not UTF-16, whatever it says.
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "utf-8"

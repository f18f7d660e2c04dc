"""XML elements that know their line, so that errors can name it."""

import contextlib
import itertools
import re
import warnings
from dataclasses import dataclass, field
from xml.parsers import expat

from qpik.checks import LARGEST
from qpik.errors import InputError, QpikWarning

DEEPEST = 100
MAX_ELEMENTS = 200_000

XACRO_HINT = "End the file's name with .xacro, or expand it with xacro first."

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_VALUE = re.compile("\"[^\"]*\"|'[^']*'")
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")
# A comment, character data, a declaration or a tag; or else a "<" that starts none of them.
_TOKEN = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?\]\]>|<\?.*?\?>|<!(?!--|\[CDATA)[^<>]*+>?"
    rf"|(?P<tag><(?![!?])(?:[^<>\"']++|{_VALUE.pattern})*+>)|(?P<stray><)",
    re.DOTALL,
)


@dataclass(eq=False)
class Element:
    """An XML element, without its text."""

    tag: str
    attributes: dict[str, str]
    source: str
    line: int
    children: list["Element"] = field(default_factory=list)

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def first(self, tag: str) -> "Element":
        """Return the first such child. An absent one reads as empty, so that its defaults apply."""
        return next(iter(self.all(tag)), Element(tag, {}, self.source, self.line))

    def text(self, name: str) -> str:
        """Return an attribute that must be there."""
        if not self.attributes.get(name):
            raise self.error(f'<{self.tag} {name}="…"> is missing. Add it.')
        return self.attributes[name]

    def numbers(self, name: str, default: tuple[float, ...], *, infinite: bool = False) -> tuple[float, ...]:
        """Return an attribute's numbers: as many as `default` has."""
        text = self.attributes.get(name, "")
        words = text.replace("−", "-").split()
        if not words:
            return default
        if len(words) == len(default) and all(map(_NUMBER.fullmatch, words)):
            values = tuple(map(float, words))
            if infinite or max(map(abs, values)) <= LARGEST:
                return values
        wanted = "a finite number" if len(default) == 1 else f"{len(default)} finite numbers between spaces"
        hint = f". {XACRO_HINT}" if "$" in text else ", with a point for decimals."
        raise self.error(f"<{self.tag}> has {name}={text[:60]!r}, but needs {wanted}{hint}")

    def number(self, name: str, default: float, *, infinite: bool = False) -> float:
        return self.numbers(name, (default,), infinite=infinite)[0]


def without_declaration(text: str) -> str:
    """Return decoded XML for another parser, with no claim to an encoding and with its lines in place."""
    return re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text)


def parse_xml(text: str, source: str) -> Element:
    """Return the root element. Prefixes are not resolved: real files use some that they never declare.

    urdfdom and MuJoCo both read with TinyXML-2, so what that lets through is let through here.
    """
    with contextlib.suppress(_NotXmlError):
        return _parse(text, source)
    try:
        return _parse(_made_strict(text, source), source)
    except _NotXmlError as error:
        raise InputError(*error.args) from None


class _NotXmlError(InputError):
    """The strict parser refuses the text."""


def _made_strict(text: str, source: str) -> str:
    """Drop all but the tags, escape their attributes, and keep every line where it was."""
    pieces, depth, end, closed = [], 0, 0, False
    for token in _TOKEN.finditer(text):
        pieces.append("\n" * text.count("\n", end, token.start()))
        end = token.end()
        if token[0].startswith("<!ENTITY"):
            raise _no_entities(source, text.count("\n", 0, end) + 1, [*token[0].split(), ""][1])
        if token["stray"]:
            return "".join(pieces) + "<"  # The strict parser then says where.
        if not token["tag"]:
            pieces.append("\n" * token[0].count("\n"))
        elif closed:
            line = text.count("\n", 0, end) + 1
            warnings.warn(f"{source}, line {line}: what follows the root element is ignored.", QpikWarning, 2)
            break
        else:
            pieces.append(_VALUE.sub(_escaped, token[0]))
            depth += -1 if token[0].startswith("</") else not token[0].endswith("/>")
            closed = depth == 0
    return "".join(pieces)


def _no_entities(source: str, line: int, name: str) -> InputError:
    return InputError(f"{source}, line {line}: qpik does not expand XML entities. Write {name!r} out.")


def _escaped(value: re.Match[str]) -> str:
    return _BARE_AMPERSAND.sub("&amp;", value[0]).replace("<", "&lt;") + " "


def _parse(text: str, source: str) -> Element:
    trimmed = text.lstrip()
    skipped = text[: len(text) - len(trimmed)].count("\n")
    parser = expat.ParserCreate()
    parser.specified_attributes = True  # A DTD's default attributes multiply as entities do.
    open_elements, count = [Element("", {}, source, 0)], itertools.count(1)

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, source, parser.CurrentLineNumber + skipped)
        if len(open_elements) > DEEPEST:
            raise element.error(f"elements are nested more than {DEEPEST} deep, the most that qpik reads.")
        if next(count) > MAX_ELEMENTS:
            raise element.error(f"there are more than {MAX_ELEMENTS:,} elements, the most that qpik reads.")
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        raise _no_entities(source, parser.CurrentLineNumber + skipped, name)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(trimmed, True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise _NotXmlError(f"{source}, line {error.lineno + skipped}: not valid XML ({reason}).") from None
    except UnicodeError:
        raise InputError(f"{source} is not valid Unicode. Save it as UTF-8.") from None
    return open_elements[0].children[0]

"""XML as a tree that gives back every byte that was not changed.

The libraries write a document anew: prefixes, quotes, line ends and empty tags all move. Here an
element keeps its tags as text. A track point is taken apart only when its content is asked for,
so a long ride costs little more than its own size.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self
from xml.parsers import expat

from truebeat.formats.packing import encoding_of
from truebeat.formats.recording import FormatError
from truebeat.formats.tracks import MAX_DEPTH, POINTS

_VERBATIM = r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?.*?(?:\?>|\Z)"
_TAG = r"""<(?P<closes>/?)(?P<name>[^\s<>/!?]++)(?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+>"""
_MARKUP = re.compile(f"{_VERBATIM}|{_TAG}", re.DOTALL | re.ASCII)
_ATTRIBUTE = re.compile(r"""\s([^\s=]++)\s*+=\s*+(["'])(.*?)\2""", re.DOTALL | re.ASCII)
_STRAY = re.compile(
    rf"({_VERBATIM})|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)", re.DOTALL | re.ASCII
)
_CONTROL = re.compile(r"[\x01-\x08\x0b\x0c\x0e-\x1f]")
_MARK = "\ufeff"  # of byte order
_DECLARATION = re.compile(r"\A<\?xml[^>]*>")
_NO_CHARACTER = re.compile("[\ud800-\udfff]")  # what stands for bytes that do not decode
TANGLED = "the file's track points lie inside each other, so it cannot be written back"


@dataclass(slots=True, eq=False)
class Element:
    name: str  # with its prefix
    opening: str
    closing: str = ""  # empty if the opening tag closes itself, or the file ends first
    _content: "list[Element | str] | str" = field(default_factory=list)

    @classmethod
    def new(cls, name: str, opening: str | None = None) -> Self:
        return cls(name, opening or f"<{name}>", f"</{name}>")

    @property
    def tag(self) -> str:
        """As the reader knows it: in lower case, and with no prefix."""
        return self.name.rpartition(":")[2].lower()

    @property
    def is_empty_tag(self) -> bool:
        return self.opening.endswith("/>")

    @property
    def content(self) -> "list[Element | str]":
        if isinstance(self._content, str):
            self._content = _parse(self._content, lazily=False).content
        return self._content

    @property
    def children(self) -> "list[Element]":
        return [each for each in self.content if isinstance(each, Element)]

    @property
    def text(self) -> str:
        """All between its tags, as it is written."""
        content = self._content
        return content if isinstance(content, str) else "".join(map(str, content))

    @text.setter
    def text(self, text: str) -> None:
        self._content = text

    @property
    def attributes(self) -> dict[str, str]:
        """As they are written."""
        return {found[1]: found[3] for found in _ATTRIBUTE.finditer(self.opening)}

    def set_attribute(self, name: str, value: str) -> None:
        """One that it has."""
        found = next(each for each in _ATTRIBUTE.finditer(self.opening) if each[1] == name)
        self.opening = self.opening[: found.start(3)] + value + self.opening[found.end(3) :]

    def child(self, tag: str) -> "Element | None":
        return next((each for each in self.children if each.tag == tag), None)

    def paths(self, above: "tuple[Element, ...]" = ()) -> "Iterator[tuple[Element, ...]]":
        """The way to each element below this one, in order. It does not enter track points."""
        for child in self.children:
            yield (*above, child)
            if child.tag not in POINTS:
                yield from child.paths((*above, child))

    def fold(self) -> None:
        """Keep its content as text again, which takes far less memory."""
        self._content = self.text

    def __str__(self) -> str:
        return self.opening + self.text + self.closing


class Document:
    """A file of any encoding, which it keeps."""

    def __init__(self, data: bytes) -> None:
        self._codec = _lossless_codec(data)
        whole = len(data) - len(data) % len(" ".encode(*self._codec))
        try:
            self._text = data[:whole].decode(*self._codec)
        except UnicodeDecodeError:
            raise FormatError("the XML holds bytes that are no text in its encoding") from None
        self.top = _parse(self._text)

    def mend(self) -> None:
        """Make it well-formed if it is not, and close it where any damage starts."""
        if _damage(self._text) is None:
            return
        text = _CONTROL.sub(" ", self._text.rstrip("\0\x1a").replace("\0", ""))
        text = _STRAY.sub(lambda found: found[1] or "&amp;", text)
        text = _MARK * text.startswith(_MARK) + text.lstrip(_MARK).lstrip()
        self.top = _parse(text[: _damage(text)], closing=True)
        if _damage(str(self.top)) is not None:
            raise FormatError(TANGLED)

    def to_bytes(self) -> bytes:
        return str(self.top).encode(*self._codec)


def _lossless_codec(data: bytes) -> tuple[str, str]:
    """An encoding, and an error handler that carries any stray bytes through."""
    encoding = encoding_of(data)
    if encoding in ("utf-16", "utf-32"):  # which would drop the mark, and write their own
        encoding += "-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be"
    return encoding, "surrogatepass" if encoding.endswith(("-le", "-be")) else "surrogateescape"


def _damage(text: str) -> int | None:
    """Where it stops being well-formed."""
    body = _DECLARATION.sub("", text.removeprefix(_MARK))
    encoded = _NO_CHARACTER.sub("\ufffd", body).encode()
    parser = expat.ParserCreate()
    try:
        parser.Parse(encoded, True)
    except expat.ExpatError:
        return len(text) - len(body) + len(encoded[: parser.ErrorByteIndex].decode(errors="ignore"))
    return None


def _parse(text: str, *, lazily: bool = True, closing: bool = False) -> Element:
    """What follows any damage stays as text. With `closing` it is dropped, and all is closed."""
    path, at = [Element("", "")], 0
    while found := _MARKUP.search(text, at):
        content, name = path[-1].content, found["name"]
        if name and found["closes"] and name != path[-1].name:
            break
        end = found.end()
        if lazily and name and not found["closes"] and _is_point(name, found[0]):
            if not (inside := _rest_of(name).match(text, end)):
                break
            content += [text[at : found.start()], Element(name, found[0], inside[2], inside[1])]
            end = inside.end()
        elif not name:
            content.append(text[at:end])
        elif found["closes"]:
            content.append(text[at : found.start()])
            path.pop().closing = found[0]
        else:
            content += [text[at : found.start()], element := Element(name, found[0])]
            path += [element] * (not element.is_empty_tag)
            if len(path) > MAX_DEPTH + 1:
                raise FormatError(f"the XML nests more than {MAX_DEPTH} elements deep")
        at = end
    if not closing or len(path) == 1:
        path[-1].content.append(text[at:])
    for element in path[1:] if closing else ():
        element.closing = f"</{element.name}>"
    return path[0]


def _is_point(name: str, opening: str) -> bool:
    return name.rpartition(":")[2].lower() in POINTS and not opening.endswith("/>")


@lru_cache(maxsize=16)
def _rest_of(name: str) -> re.Pattern[str]:
    """An element's content and its closing tag."""
    closing = rf"</{re.escape(name)}\s*>"
    return re.compile(rf"((?:[^<]++|{_VERBATIM}|(?!{closing})<)*+)({closing})", re.DOTALL)

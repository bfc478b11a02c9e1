"""What a repair replaced in a TCX or GPX file, kept in an XML extension, and the way back.

Each changed track point or lap gets one `Original` element. The values are its attributes, where
no program that looks for a tag by its name can take them for readings.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.sax.saxutils import escape, unescape

from truebeat.formats.recording import FormatError
from truebeat.formats.tracks import POINTS, column_of
from truebeat.formats.xml_tree import Document, Element

_NAMESPACES, _FORMAT = "urn:truebeat:original:", "1"
_DECLARATION = f' xmlns:truebeat="{_NAMESPACES}{_FORMAT}"'
_DECLARED = re.compile(rf"""\sxmlns(?::[\w.-]+)?=["']{_NAMESPACES}([^"']*)["']""")
_MARKS = [_NAMESPACES.encode(codec)[:-3] for codec in ("ascii", "utf-16-le", "utf-32-le")]
_ADDED, _OPENED = "added", "opened"  # attributes: the elements that were absent, or empty tags
_ESCAPES = {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_UNESCAPES = {escaped: plain for plain, escaped in _ESCAPES.items()}
_TOTAL = re.compile(r"(avg|average|max|maximum|min|minimum)(heartrate(?:bpm)?|hr|watts|power)")
_PARTS = ("lap", "trk", "activity", *POINTS)  # each has its own values, and its own `Original`
_NUMBER = re.compile(r"\A(\s*).*?(\s*)\Z", re.DOTALL)
# The schemas fix the order of elements: for each that may be added, those that come after it.
_FOLLOWERS = {
    "heartratebpm": ("cadence", "sensorstate", "extensions"),
    "hr": ("cad", "speed", "course", "bearing", "extensions"),
    "watts": ("extensions",),
    "extensions": ("trkseg",),
}


@dataclass(frozen=True, slots=True)
class Value:
    """Where a reading or a total is written."""

    name: str  # such as `power` or `avg_heart_rate`
    path: tuple[Element, ...]  # down from the point or lap to the element that holds it
    element: Element
    attribute: str | None = None  # or else it is the element's text

    @property
    def text(self) -> str:
        return self.element.attributes[self.attribute] if self.attribute else self.element.text

    def write(self, text: str) -> None:
        if self.attribute:
            self.element.set_attribute(self.attribute, text)
        else:
            self.element.text = text


def values_of(part: Element) -> list[Value]:
    """A track point's heart rate and power, or the totals of those in a lap or a track."""
    is_point, found = part.tag in POINTS, []
    for own in part.attributes if is_point else ():
        found.append(Value(column_of(own.rpartition(":")[2].lower()) or "", (), part, own))
    for path in _own_paths(part):
        element, attributes = path[-1], path[-1].attributes
        name = _reading_in(element) if is_point else _total_in(element)
        key = next((key for key in ("value", "bpm") if key in attributes), None)
        if not key and (inner := element.child("value")):
            found.append(Value(name, (*path, inner), inner))
        elif key or not element.children:
            found.append(Value(name, path, element, key))
    return [value for value in found if value.name.endswith(("heart_rate", "power"))]


def _reading_in(element: Element) -> str:
    kind = next(filter(None, map(element.attributes.get, ("kind", "type", "name"))), "")
    return column_of(element.tag) or column_of(kind.lower()) or ""


def _total_in(element: Element) -> str:
    """Garmin has `<AvgWatts>`, and ClueTrust has `<summary kind="avg" name="hr">`."""
    given = element.attributes
    words = given.get("kind", "") + given.get("name", "") if given else ""
    if not (found := _TOTAL.fullmatch(element.tag) or _TOTAL.fullmatch(words.lower())):
        return ""
    kind = "avg" if found[1] == "average" else found[1][:3]
    return f"{kind}_{'power' if found[2] in ('watts', 'power') else 'heart_rate'}"


def _own_paths(part: Element, above: tuple[Element, ...] = ()) -> Iterator[tuple[Element, ...]]:
    for child in part.children:
        if child.tag not in _PARTS:
            yield (*above, child)
            yield from _own_paths(child, (*above, child))


def parts_of(document: Document) -> list[tuple[Element, ...]]:
    """The way to each track point, lap and track, but for those of a course."""
    paths = (path for path in document.top.paths() if path[-1].tag in _PARTS)
    return [path for path in paths if all(each.tag != "courses" for each in path)]


class Edit:
    """Changes to one track point, lap or track. `close` writes down how to undo them."""

    def __init__(self, path: Sequence[Element]) -> None:
        self._above, self._part = path[:-1], path[-1]
        self._originals: dict[Element | tuple[Element, str], str] = {}
        self._added: list[Element] = []
        self._opened: list[Element] = []

    def change(self, value: Value, number: str) -> None:
        self._originals[_identity(value)] = value.text
        if not value.attribute:
            self._open(value.element)
        value.write(_NUMBER.sub(rf"\g<1>{number}\g<2>", value.text))

    def add(self, like: Value, number: str) -> None:
        """A reading that the point lacks, written as another point has it."""
        parent = self._part
        for model in like.path[:-1]:
            parent = parent.child(model.tag) or self._insert(parent, _blank(model))
        element = self._insert(parent, _blank(like.element))
        Value(like.name, (), element, like.attribute).write(number)
        self._originals[(element, like.attribute) if like.attribute else element] = ""

    def close(self, is_tcx: bool) -> None:
        if not self._originals:
            return
        home = self._part
        if all(each.tag != "extensions" for each in self._above):
            prefix = home.name.removesuffix(home.name.rpartition(":")[2])
            blank = Element.new(prefix + ("Extensions" if is_tcx else "extensions"))
            home = home.child("extensions") or self._insert(home, blank)
        self._open(home)
        kept = {
            name: self._originals[_identity(value)]
            for name, value in _named(self._part).items()
            if _identity(value) in self._originals
        }
        places = _places(self._part) if self._added or self._opened else {}
        for name, elements in ((_ADDED, self._added), (_OPENED, self._opened)):
            if listed := [place for place, each in places.items() if each in elements]:
                kept[name] = " ".join(listed)
        attributes = "".join(f' {name}="{escape(text, _ESCAPES)}"' for name, text in kept.items())
        _append(home, Element("truebeat:Original", f"<truebeat:Original{attributes}/>"))

    def _insert(self, parent: Element, new: Element) -> Element:
        self._open(parent)
        followers = _FOLLOWERS.get(new.tag, ())
        if follower := next((each for each in parent.children if each.tag in followers), None):
            parent.content.insert(parent.content.index(follower), new)
        else:
            _append(parent, new)
        self._added.append(new)
        return new

    def _open(self, element: Element) -> None:
        if element.is_empty_tag:
            element.opening, element.closing = element.opening[:-2] + ">", f"</{element.name}>"
            self._opened.append(element)


def _identity(value: Value) -> Element | tuple[Element, str]:
    return (value.element, value.attribute) if value.attribute else value.element


def _blank(model: Element) -> Element:
    """With the model's attributes, which may declare its namespace."""
    return Element(model.name, model.opening, model.closing)


def _append(parent: Element, new: Element) -> None:
    """Straight after the last child, so that the closing tag keeps its own line."""
    children = parent.children
    at = parent.content.index(children[-1]) + 1 if children else len(parent.content)
    parent.content.insert(at, new)


def _numbered(names: Sequence[str]) -> list[str]:
    """The second of a name is `name_2`."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return numbered


def _named(part: Element) -> dict[str, Value]:
    values = values_of(part)
    return dict(zip(_numbered([value.name for value in values]), values, strict=True))


def _places(part: Element) -> dict[str, Element]:
    """A part's elements by their names without prefixes, which other programs may change."""
    elements = [path[-1] for path in _own_paths(part) if path[-1].tag != "original"]
    names = _numbered([each.name.rpartition(":")[2] for each in elements])
    return dict(zip(names, elements, strict=True))


def declare(document: Document) -> None:
    root = document.top.children[0]
    root.opening = root.opening[:-1] + _DECLARATION + ">"


def is_copy(data: bytes) -> bool:
    return any(mark in data for mark in _MARKS)


def restore(data: bytes) -> bytes:
    """The file that a repaired copy was made from. Any damage stays as it is."""
    document = Document(data)
    for root in document.top.children:
        root.opening = _DECLARED.sub(_known_format, root.opening)
    for *_, part in parts_of(document):
        if part.tag not in POINTS:
            _turn_back(part)
        elif "Original" in part.text:  # the others are never taken apart
            _turn_back(part)
            part.fold()
    return document.to_bytes()


def _turn_back(part: Element) -> None:
    ours = next((path for path in _own_paths(part) if path[-1].tag == "original"), None)
    if ours is None:
        return
    (part, *ours)[-2].content.remove(ours[-1])
    kept = ours[-1].attributes
    for name, value in _named(part).items():
        if name in kept:
            value.write(unescape(kept[name], _UNESCAPES))
    if _ADDED in kept or _OPENED in kept:
        _take_out(part, kept.get(_ADDED, "").split(), kept.get(_OPENED, "").split())


def _take_out(part: Element, added_names: list[str], opened_names: list[str]) -> None:
    places = _places(part)
    added = [places.get(name) for name in added_names]
    for path in list(_own_paths(part)):
        if path[-1] in added:
            (part, *path)[-2].content.remove(path[-1])
    for name in opened_names:
        if (element := places.get(name)) and not element.text:
            element.opening, element.closing = element.opening[:-1] + "/>", ""


def _known_format(declaration: re.Match[str]) -> str:
    if declaration[1] != _FORMAT:
        raise FormatError("this repaired copy keeps its originals in an unknown format")
    return ""

"""Finding one rider's files: those given, and those in folders and in archives."""

import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from truebeat.checking import exports
from truebeat.formats import MAX_BYTES, FormatError

CLEAN = ".clean"  # marks the names of the files that we write into a folder
_SUFFIXES = re.compile(r"(\.(fit|tcx|gpx|csv|tsv|json|gz|zip))+$", re.IGNORECASE)
_DEEPEST = 2  # zips in zips; Garmin's export has one level
_LARGEST_ZIP = 8 << 30  # bytes, of one inside another
_MOST_RATIO = 20  # of its size to its packed size; a zip hardly packs further
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError, ValueError)


@dataclass(frozen=True, slots=True)
class Source:
    path: Path  # inside an archive, the archive's path and then the member's
    read: Callable[[], bytes]  # raises OSError or FormatError
    given: Path | None = None  # the folder or archive that it was found in
    listed_as: str = ""  # its sport, in the export's own list of activities
    passed_over: str = ""  # why, if the export's layout shows that it need not be read


def stem_of(name: str) -> str:
    return _SUFFIXES.sub("", name) or "ride"


def ride_id_of(stem: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.:-]", "_", stem)[:100]


def on_disk(paths: Iterable[Path]) -> list[tuple[Path, Path | None]]:
    """The given files, and the ride files in the given folders, each with its folder."""
    found: list[tuple[Path, Path | None]] = []
    for path in paths:
        inside = sorted(path.rglob("*")) if path.is_dir() else []
        inside = [each for each in inside if _may_be_a_ride(each.name) and each.is_file()]
        found += [(each, path) for each in inside] or [(path, None)]
    return found


def open_all(files: Iterable[tuple[Path, Path | None]], stack: ExitStack) -> list[Source]:
    """Each archive gives its members. They can be read until `stack` closes."""
    sources: list[Source] = []
    for path, folder in files:
        source = Source(path, partial(_read_file, path), folder)
        sources += _expand(source, path, stack, 0) if path.is_file() else [source]
    found = {source.path: source.read for source in sources if source.given}
    listed, passed = exports.listed_sports(found), exports.passed_over(found)
    return [
        replace(
            source,
            listed_as=listed.get(source.path, ""),
            passed_over=passed.get(source.path, "") if source.given else "",
        )
        for source in sources
    ]


def _may_be_a_ride(name: str) -> bool:
    ours = PurePosixPath(name).stem.endswith(CLEAN) or name.startswith(".")
    return bool(_SUFFIXES.search(name)) and not ours


def _read_file(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)


def _expand(source: Source, file: Path | IO[bytes], stack: ExitStack, depth: int) -> list[Source]:
    """A zip of one ride file, a spreadsheet, and what is no zip at all are left to the reader."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = [each for each in archive.infolist() if not each.is_dir()]
    except (OSError, *_DAMAGED):
        return [source]
    names = [each.filename for each in members if not each.filename.startswith("__MACOSX")]
    alone = len(names) == 1 and not names[0].lower().endswith(".zip")
    if alone or not names or {"[Content_Types].xml", "mimetype"} & set(names):
        return [source]
    archive, found = stack.enter_context(zipfile.ZipFile(file)), []
    for member in sorted(members, key=lambda each: each.filename):
        name = PurePosixPath(member.filename)
        if not _may_be_a_ride(name.name):
            continue
        path = source.path / str(name).lstrip("/")
        inner = Source(path, partial(_read_member, archive, member), source.given or source.path)
        copy = None
        if name.suffix.lower() == ".zip" and depth < _DEEPEST:
            copy = _copy_out(archive, member, stack)
        found += _expand(inner, copy, stack, depth + 1) if copy else [inner]
    return found or [source]


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.file_size > MAX_BYTES:
        raise FormatError(f"the file is larger than {MAX_BYTES >> 20} MB", too_large=True)
    try:
        with archive.open(member) as file:
            return file.read(MAX_BYTES + 1)
    except _DAMAGED as error:
        raise FormatError("this part of the zip file is damaged or encrypted") from error


def _copy_out(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, stack: ExitStack
) -> IO[bytes] | None:
    """Reading a zip means seeking in it, which is slow inside another. A small one is one ride."""
    if member.file_size > min(_LARGEST_ZIP, _MOST_RATIO * member.compress_size):
        return None
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(1 << 20))  # noqa: SIM115
    with suppress(OSError, *_DAMAGED), archive.open(member) as file:
        while piece := file.read(1 << 20):
            copy.write(piece)
        return copy
    return None

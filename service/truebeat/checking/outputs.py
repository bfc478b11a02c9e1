"""Where the written files go. No path that leads to an input is ever written."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from truebeat.checking.sources import CLEAN
from truebeat.core.samples import CHANNELS
from truebeat.report.columns import as_csv, columns, numbers

if TYPE_CHECKING:
    from truebeat.engine import Review


class OutputError(Exception):
    pass


class Output:
    """The path given to one flag: a folder if it is one or has no suffix, and else a file."""

    def __init__(self, path: Path, suffix: str, inputs: Iterable[Path]) -> None:
        self._path, self._suffix = path, suffix
        self._is_folder = path.is_dir() or not (path.suffix or path.exists())
        self._inputs = set(filter(None, map(_identity, inputs)))
        self._names: set[str] = set()
        if not self._is_folder:
            self._guard(path)

    def expect(self, count: int) -> None:
        if count > 1 and not self._is_folder:
            raise OutputError(
                f"{count} files are to be written, so give a folder, not {self._path}"
            )

    def write(self, stem: str, content: bytes) -> Path:
        path = self._path / self._name(stem) if self._is_folder else self._path
        self._guard(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            raise OutputError(f"cannot write {path}: {error.strerror}") from error
        return path

    def _name(self, stem: str) -> str:
        """Rides from different folders may share a name, and some disks ignore case."""
        name, number = stem, 1
        while name.casefold() in self._names:
            number += 1
            name = f"{stem}-{number}"
        self._names.add(name.casefold())
        return f"{name}{'' if self._suffix == '.html' else CLEAN}{self._suffix}"

    def _guard(self, path: Path) -> None:
        if _identity(path) in self._inputs:
            raise OutputError(f"{path} is an input, and inputs are never overwritten")


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for every link to a file, and for a way there through folders yet to be made."""
    try:
        status = path.resolve().stat()
    except (OSError, RuntimeError):
        return None
    return status.st_dev, status.st_ino


def cleaned_csv(review: "Review") -> bytes:
    """The final view, then the channels that it rests on. It reads back as the same ride."""
    table = columns(review.results, review.vo2)
    for name in CHANNELS:
        if name not in table and not np.isnan(review.samples[name]).all():
            table[name] = numbers(review.samples[name])
    table["power_sd"] = table.pop("power_sd")  # last, so that the older columns keep their places
    return as_csv(table)

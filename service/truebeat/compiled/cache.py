"""Which folder numba keeps a module's compiled code in.

numba notices an edit only to a function's own file, yet the code holds constants and functions from
other files too. So each module's folder is named by a digest of every file that it imports.
"""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features

_PACKAGE = Path(__file__).parents[1]
_IN_PACKAGE = _PACKAGE / "__pycache__" / "numba"  # where an installer or an image leaves its code
_PORTABLE = _IN_PACKAGE / "processor"  # names the family that this code is for, if it is for one
_IMPORT = re.compile(r"^(?:from|import) truebeat([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_X86_64_V3 = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")  # since about 2015


@cache
def folder_for(source: Path) -> Path | None:
    """A folder that numba can write, which it needs even to read. None if there is none."""
    root = lasting_root() or _temporary_root()
    if root is None:
        return None
    name = Path(f"{source.stem}-{_digest(os.fsencode(source))}", _digest_with_imports(source))
    folder = root / name
    if not folder.exists():
        for outdated in folder.parent.glob("*"):
            if outdated != folder:  # which another process may have just made
                shutil.rmtree(outdated, ignore_errors=True)
        _link_files(_IN_PACKAGE / name, folder)
    return folder


@cache
def lasting_root() -> Path | None:
    """The first place that can be written, and that a later start will look in."""
    for root in _roots():
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            return root
    return None


def make_portable() -> None:
    """Have later processes compile for this processor's whole family, and look for such code."""
    _IN_PACKAGE.mkdir(parents=True, exist_ok=True)
    _PORTABLE.write_text(_family())


def choose_processor() -> None:
    """numba takes only code for the very processor that it targets. Call before its first use."""
    with suppress(OSError):
        if _PORTABLE.read_text() == _family() and not numba.config.CPU_NAME:
            numba.config.CPU_NAME, numba.config.CPU_FEATURES = _family(), ""


def _family() -> str:
    """LLVM's name for a wide family of processors that includes this one."""
    with suppress(RuntimeError):  # LLVM cannot tell on some platforms
        if all(map(get_host_cpu_features().get, _X86_64_V3)):
            return "x86-64-v3"
    return "generic"


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "truebeat")
        return
    yield _IN_PACKAGE
    with suppress(RuntimeError):  # a user with no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "truebeat")


@cache
def _temporary_root() -> Path | None:
    """This process's own: numba unpickles what it finds, so nobody else may write there."""
    try:
        root = Path(tempfile.mkdtemp(prefix="truebeat-compiled-"))
    except OSError:
        return None
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def _link_files(source: Path, target: Path) -> None:
    """Lend a read-only package's code to a writable folder. numba replaces a file to change it."""
    for file in source.glob("*/*.nb[ic]"):
        link = target / file.relative_to(source)
        with suppress(OSError):  # another process was first, or else the code is compiled again
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(file)


def _digest_with_imports(source: Path) -> str:
    """Of all that a module's compiled code may have taken in: functions, constants and records."""
    seen, waiting = {source}, [source]
    while waiting:
        new = set(_read(waiting.pop())[1]) - seen
        seen |= new
        waiting += new
    digests = sorted(_read(path)[0] for path in seen)
    return _digest(" ".join([numba.__version__, np.__version__, *digests]).encode())


@cache
def _read(path: Path) -> tuple[str, list[Path]]:
    """A file's digest, and the files of the package that it imports."""
    text = path.read_text("utf-8")
    return _digest(text.encode()), [file for file in _imported(text) if file.is_file()]


def _imported(text: str) -> Iterator[Path]:
    """Imports are absolute, which ruff checks. One inside a function cannot reach compiled code."""
    for module, names in _IMPORT.findall(text):
        path = _PACKAGE.joinpath(*module.split("."))
        if path.is_dir():
            yield from (path / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names)))
        else:
            yield path.with_suffix(".py")


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=8).hexdigest()

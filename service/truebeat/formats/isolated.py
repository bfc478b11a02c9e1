"""Read or repair a file in a process of its own.

Parsing a long file can take seconds. In a thread it would hold the interpreter's lock against the
event loop. A process can also run at low priority, be bounded, and be killed. Starting one costs
more than reading most files, so it stays for the next.
"""

import asyncio
import atexit
import contextlib
import os
import pickle
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from truebeat.core.samples import Results
from truebeat.core.sports import Sport
from truebeat.formats import FormatError, Recording, choose, read
from truebeat.formats.originals import Format, format_of
from truebeat.formats.packing import unpack

if TYPE_CHECKING:
    from truebeat.formats.copies import Copy

_CPU_SECONDS = 60  # a 24-hour file takes under ten
_MEMORY = 2 << 30  # bytes
_NICENESS = 10  # about a tenth of a core that live traffic also wants
_LONG_JOB = 1.0  # s of CPU; after one the process ends, which gives back all the memory it took

_Reader: TypeAlias = subprocess.Popen[bytes]
_idle: list[_Reader] = []  # never more than have worked at once


async def start_reader() -> None:
    """Have one ready, so that the first file need not wait for its imports."""
    with contextlib.suppress(OSError):  # the first file will try again, and report it
        _idle.append(_take_idle() or await asyncio.to_thread(_start))


async def read_rides(
    data: bytes, sport: Sport | None = None, start: float | None = None
) -> list[Recording]:
    """`choose(read(data), sport, start)`."""
    rides: list[Recording] = await _run(_read.__name__, data, sport, start)
    return rides


async def find_format(data: bytes) -> Format | None:
    """None for a file that cannot be written back."""
    found: Format | None = await _run(_format_of.__name__, data)
    return found


async def write_copy(data: bytes, rides: list[Results]) -> "Copy":
    copy: Copy = await _run(_write_back.__name__, data, rides)
    return copy


def _read(data: bytes, sport: Sport | None, start: float | None) -> list[Recording]:
    return choose(read(data), sport, start)


def _format_of(data: bytes) -> Format | None:
    return format_of(unpack(data)[0])


def _write_back(data: bytes, rides: list[Results]) -> "Copy":
    from truebeat.formats.copies import write_back  # its imports would slow every read

    return write_back(data, rides)


_JOBS: dict[str, Callable[..., object]] = {
    job.__name__: job for job in (_read, _format_of, _write_back)
}


async def _run(*job: Any) -> Any:
    # Threads, because the loop's own way to start a process forks and waits on the loop.
    reader = _take_idle() or await asyncio.to_thread(_start)
    stays = False
    try:
        outcome, stays = await asyncio.to_thread(_ask, reader, job)
    finally:
        if stays:
            _idle.append(reader)
        else:
            reader.kill()  # at once, since the request may have been cancelled
            await asyncio.to_thread(_stop, reader)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _ask(reader: _Reader, job: object) -> tuple[object, bool]:
    """The result or the error, and whether the reader is to stay."""
    assert reader.stdin
    assert reader.stdout
    with contextlib.suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
        pickle.dump(job, reader.stdin)
        reader.stdin.flush()
        answer: tuple[object, bool] = pickle.load(reader.stdout)  # written just below
        return answer
    if reader.wait() == -signal.SIGPROF:
        message = f"the file takes more than {_CPU_SECONDS} s to read"
        return FormatError(message, too_large=True), False
    return ChildProcessError(f"the file reader ended with status {reader.returncode}"), False


def _take_idle() -> _Reader | None:
    while _idle:
        if (reader := _idle.pop()).poll() is None:
            return reader
        _stop(reader)
    return None


def _stop(reader: _Reader) -> None:
    with contextlib.suppress(BrokenPipeError), reader:  # closes the pipes, and waits
        reader.kill()


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _stop(_idle.pop())


def _start() -> _Reader:
    # It stays in our session: Linux shares the CPU between sessions before it looks at priority.
    process = subprocess.Popen(
        (sys.executable, "-P", "-m", __name__),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    with contextlib.suppress(ProcessLookupError):
        os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + _NICENESS)
    return process


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which drains
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end in silence if the server has died
    with contextlib.suppress(ValueError, OSError):  # macOS does not have this limit
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    with contextlib.suppress(EOFError):  # the pipe closes when the server ends, however it ends
        while True:
            _answer(*pickle.load(sys.stdin.buffer))  # written just above


def _answer(name: str, *arguments: Any) -> None:
    signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)  # its signal ends the process
    began = time.process_time()
    outcome: object
    try:
        outcome = _JOBS[name](*arguments)
    except FormatError as error:
        outcome = error
    except MemoryError:
        outcome = FormatError(
            f"the file takes more than {_MEMORY >> 30} GB to read", too_large=True
        )
    too_large = isinstance(outcome, FormatError) and outcome.too_large
    stays = not too_large and time.process_time() - began < _LONG_JOB
    pickle.dump((outcome, stays), sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    _main()

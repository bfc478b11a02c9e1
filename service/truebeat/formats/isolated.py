"""Read a file in a process of its own.

Parsing is pure Python and can take seconds. In a thread it would hold the interpreter's lock
against the event loop. A process can also run at low priority, be bounded, and be killed.
"""

import asyncio
import contextlib
import os
import pickle
import resource
import signal
import sys

from truebeat.formats import read
from truebeat.formats.recording import FormatError, Recording, choose
from truebeat.samples import Sport

_CPU_SECONDS = 60  # a 24-hour file takes under ten
_MEMORY = 2 << 30  # bytes
_NICENESS = 10  # about a tenth of a core that live traffic also wants
_PIECE = 256 << 10  # bytes handed over at a time, so that no copy holds up the loop


async def read_rides(data: bytes, sport: Sport | None = None) -> list[Recording]:
    """`choose(read(data), sport)`, with the event loop free meanwhile."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__, sport or ""),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for the server, which lets its requests end
    )
    assert process.stdin
    assert process.stdout
    try:
        with contextlib.suppress(ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, process.pid, max(_NICENESS, os.nice(0)))
        with contextlib.suppress(ConnectionError):  # its exit status says more
            for at in range(0, len(data), _PIECE):
                process.stdin.write(data[at : at + _PIECE])
                await process.stdin.drain()
        process.stdin.close()
        answer = await process.stdout.read()
        await process.wait()
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()
    if process.returncode == -signal.SIGPROF:
        raise FormatError(f"the file takes more than {_CPU_SECONDS} s to read", too_large=True)
    if process.returncode:
        raise ChildProcessError(f"the file reader ended with status {process.returncode}")
    outcome: list[Recording] | FormatError = pickle.loads(answer)  # written just below
    if isinstance(outcome, FormatError):
        raise outcome
    return outcome


def _main() -> None:
    signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS)  # its signal ends the process
    with contextlib.suppress(ValueError, OSError):  # macOS does not have this limit
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    outcome: list[Recording] | FormatError
    try:
        outcome = choose(read(sys.stdin.buffer.read()), Sport(sys.argv[1]) if sys.argv[1] else None)
    except FormatError as error:
        outcome = error
    except MemoryError:
        outcome = FormatError(
            f"the file takes more than {_MEMORY >> 30} GB to read", too_large=True
        )
    pickle.dump(outcome, sys.stdout.buffer)


if __name__ == "__main__":
    _main()

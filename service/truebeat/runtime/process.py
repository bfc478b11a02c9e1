"""What the API's and the workers' processes set up alike."""

import asyncio
import ctypes
import faulthandler
import gc
import platform
import traceback
from collections.abc import Collection, Coroutine
from typing import Any, cast

import uvloop

_COLLECT_EVERY = 50_000  # new objects; Python's 700 would be several times in each large request
_TIDYING_PATIENCE = 10.0  # s; outlasts the tries of `cancel`
_STDERR = 2
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE = 8 << 20  # bytes; more than any array of an ordinary batch or ride


def calm_the_collector() -> None:
    """Call once all is imported, so that no collection visits what the imports made."""
    gc.freeze()
    gc.set_threshold(_COLLECT_EVERY)


def give_back_large_blocks() -> None:
    """Left to itself, glibc raises both limits during a long ride, and each thread hoards."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGE)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGE)


def run(main: Coroutine[Any, Any, None]) -> None:
    """As `asyncio.run`, which then waits without a limit for the tasks and threads left behind."""

    async def run_and_tidy() -> None:
        try:
            await main
        finally:
            exit_within(_TIDYING_PATIENCE)
            await cancel(asyncio.all_tasks() - {cast(asyncio.Task[Any], asyncio.current_task())})

    try:
        uvloop.run(run_and_tidy())
    finally:
        faulthandler.cancel_dump_traceback_later()


def exit_within(seconds: float) -> None:
    """Or else print where each thread is, and exit with 1. A later call replaces the limit."""
    faulthandler.dump_traceback_later(seconds, exit=True, file=_STDERR)


def without_message(error: BaseException) -> str:
    """An error's type and where it was raised. Its message may quote a reading."""
    return (
        f"{type(error).__name__} at\n{''.join(traceback.format_tb(error.__traceback__))}".rstrip()
    )


async def cancel(tasks: Collection[asyncio.Task[Any]], tries: int = 5) -> None:
    """Wait a second for each try. On Python 3.11, `wait_for` loses a cancellation that comes with
    its result, so one try may leave a task that talks to Redis running.
    """
    for _ in range(tries):
        if running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=1.0)

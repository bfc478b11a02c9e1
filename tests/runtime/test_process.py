import asyncio
import subprocess
import sys
from contextlib import suppress

from loadtest.processes import PATIENCE
from truebeat.runtime import process


def test_a_task_that_loses_its_cancellation_still_ends():
    async def deaf():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    async def main():
        task = asyncio.create_task(deaf())
        await asyncio.sleep(0)
        await process.cancel([task])
        return task.cancelled()

    assert asyncio.run(main())


def test_a_thread_that_never_ends_does_not_keep_the_process():
    program = """
import asyncio, threading
from truebeat.runtime import process

async def main():
    asyncio.get_running_loop().run_in_executor(None, threading.Event().wait)

process._TIDYING_PATIENCE = 0.1
process.run(main())
"""
    ended = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=PATIENCE
    )
    assert ended.returncode == 1
    assert "threading.py" in ended.stderr

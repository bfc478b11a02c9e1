"""A child of `serve`. It reads its brief from standard input, and stops when that closes."""

import os
import signal
import sys
import threading

import msgspec

from truebeat.runtime import logs
from truebeat.runtime.settings import SETUP_FAILED, SetupError
from truebeat.worker.pool import Brief


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    line = sys.stdin.buffer.readline()
    brief = msgspec.json.decode(line, type=Brief, dec_hook=lambda kind, value: kind(value))
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    logs.configure(brief.log)

    from truebeat.worker.process import run

    try:
        run(brief.redis_url, brief.settings, turn=brief.turn)
    except SetupError as error:
        print(f"truebeat: {error}", file=sys.stderr)
        sys.exit(SETUP_FAILED)


if __name__ == "__main__":
    main()

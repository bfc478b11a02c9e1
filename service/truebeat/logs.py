"""The service's log. It names riders and rides, but never a key, a token or a reading."""

import logging
import traceback


def configure() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s[%(process)d] %(message)s")
    logging.getLogger("truebeat").setLevel(logging.INFO)


def without_message(error: BaseException) -> str:
    """An error's type and where it was raised. Its message may quote a reading."""
    return (
        f"{type(error).__name__} at\n{''.join(traceback.format_tb(error.__traceback__))}".rstrip()
    )

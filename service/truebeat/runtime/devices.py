"""Which device a model runs on. torch is imported late, so that `--help` need not wait for it."""

import logging
import sys
from importlib.metadata import version

logger = logging.getLogger(__name__)


def choose_device(device: str, turn: int = 0) -> str:
    """A device that has been seen to work. Raises ValueError for a named one that does not.

    With `auto`, each `turn` takes the next GPU that works, and the CPU serves when there is none.
    """
    if device == "cpu":
        return device
    if device != "auto":
        if failure := _probe(device):
            raise ValueError(f"cannot use the device {device!r}: {failure}")
        return device
    if "torch" not in sys.modules and version("torch").endswith("+cpu"):
        return "cpu"  # with no import, which takes seconds and 200 MB
    import torch

    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    for gpu in (f"cuda:{(turn + step) % count}" for step in range(count)):
        if not (failure := _probe(gpu)):
            return gpu
        logger.warning("torch %s cannot run on %s: %s", torch.__version__, gpu, failure)
    if count:
        logger.warning("no GPU works, so the CPU is used; install a torch built for this GPU")
    return "cpu"


def _probe(device: str) -> str | None:
    """Why the device cannot do the model's kind of arithmetic, if it cannot.

    torch lists a GPU that it has no kernels for, and even allocates on it. Only running one, and
    waiting for the result, shows the fault.
    """
    import torch

    try:
        zeros = torch.zeros(2, 2, device=device)
        (zeros @ zeros).exp().sum().item()
    except Exception as error:  # each backend has its own, from AssertionError to ImportError
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None

"""Flags that several commands share. Each also reads TRUEBEAT_<FLAG>."""

from pathlib import Path
from typing import Annotated, Any

import typer

DEFAULT_DEVICE = "auto"
DEFAULT_SENSITIVITY = 0.5


def flag(name: str, description: str, **options: Any) -> Any:
    """The option `--name`, which also reads TRUEBEAT_NAME."""
    variable = "TRUEBEAT_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=description, **options)


Device = Annotated[
    str, flag("device", "Where the model runs: cpu, cuda, cuda:N, or auto for CUDA when present.")
]
ModelDir = Annotated[
    Path | None,
    flag(
        "model-dir",
        "Model artifacts to use in place of the packaged ones.",
        exists=True,
        file_okay=False,
    ),
]
Sensitivity = Annotated[
    float,
    flag("sensitivity", "Lower for fewer false alarms, higher for fewer misses.", min=0.0, max=1.0),
]


def choose_device(device: str, turn: int = 0) -> str:
    """Resolve `auto`: each `turn` takes the next GPU, and the CPU serves when there is none."""
    if device != "auto":
        return device
    import torch

    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return f"cuda:{turn % gpus}" if gpus else "cpu"

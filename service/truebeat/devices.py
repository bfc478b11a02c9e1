"""Which device a model runs on."""


def choose_device(device: str, turn: int = 0) -> str:
    """Resolve `auto`: each `turn` takes the next GPU, and the CPU serves when there is none."""
    if device != "auto":
        return device
    import torch  # here, so that `--help` need not wait for it

    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return f"cuda:{turn % gpus}" if gpus else "cpu"

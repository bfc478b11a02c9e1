"""There is no GPU here. `meta` stands in for a bad one: it allocates, and computes nothing."""

import subprocess
import sys

import pytest
import torch

from truebeat.runtime.devices import choose_device


@pytest.fixture
def gpus(monkeypatch):
    def install(*really):
        zeros = torch.zeros

        def on_stand_in(*size, device, **options):
            return zeros(*size, device=really[torch.device(device).index], **options)

        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(really))
        monkeypatch.setattr(torch, "zeros", on_stand_in)

    return install


def test_auto_falls_back_to_the_cpu_and_says_why(gpus, caplog):
    gpus("meta")
    assert choose_device("auto") == "cpu"
    reason, outcome = caplog.messages
    assert "cannot run on cuda:0: " in reason
    assert "the CPU is used" in outcome


def test_auto_passes_over_the_gpu_that_fails(gpus):
    gpus("cpu", "meta", "cpu")
    assert [choose_device("auto", turn) for turn in range(3)] == ["cuda:0", "cuda:2", "cuda:2"]


def test_auto_is_silent_on_a_machine_with_no_gpu(gpus, caplog):
    gpus()
    assert (choose_device("auto"), caplog.messages) == ("cpu", [])


@pytest.mark.parametrize("device", ["meta", "cuda:99", "hpu", "abacus", ""])
def test_a_named_device_that_fails_is_refused_in_one_line(device):
    with pytest.raises(ValueError, match=rf"^cannot use the device '{device}': .+\Z"):
        choose_device(device)


@pytest.mark.skipif(not torch.__version__.endswith("+cpu"), reason="needs torch's CPU build")
def test_the_engine_runs_on_the_cpu_without_importing_torch():
    script = (
        "import sys; from truebeat.engine import Engine; "
        "Engine.load(device='auto').warm_up(); sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

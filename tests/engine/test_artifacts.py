import shutil

import numpy as np
import pytest
import safetensors.numpy

from truebeat.engine import artifacts


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(artifacts.packaged_dir(), tmp_path / "model")


def test_saving_what_was_loaded_keeps_the_version(tmp_path):
    shipped = artifacts.load(artifacts.packaged_dir())
    artifacts.save(tmp_path, shipped.predictor, shipped.detector)
    assert artifacts.load(tmp_path).version == shipped.version


def test_new_thresholds_leave_embeddings_valid(folder):
    before, path = artifacts.load(folder), folder / artifacts.THRESHOLDS_FILE
    path.write_text(path.read_text() + "\n")
    after = artifacts.load(folder)
    assert after.version != before.version
    assert after.embedding_versions == before.embedding_versions


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (artifacts.THRESHOLDS_FILE, '{"format": 4}', "expected format 1, 2 or 3, got 4"),
        (artifacts.THRESHOLDS_FILE, '{"format": 3}', "lack 'confidence'"),
        (artifacts.NAMES_FILE, "{}", "lack 'pulse'"),
        (artifacts.METER_FILE, None, "meter.safetensors"),
        (artifacts.THRESHOLDS_FILE, '{"format": 2}', "lack 'live'"),
        (artifacts.THRESHOLDS_FILE, '{"format": 1}', "lack 'tracker'"),
        (artifacts.THRESHOLDS_FILE, "[", "cannot load"),
        (artifacts.PREDICTOR_FILE, "not weights", "cannot load"),
        (artifacts.SCORER_FILE, None, "scorer.safetensors"),
    ],
)
def test_damaged_artifacts_are_refused_with_the_cause(folder, name, content, message):
    (folder / name).unlink()
    if content:
        (folder / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        artifacts.load(folder)


@pytest.mark.parametrize(
    ("value", "message"), [(np.zeros(3), "shapes"), (np.full(9, np.nan), "finite")]
)
def test_weights_that_the_loop_could_not_run_are_refused(folder, value, message):
    path = folder / artifacts.SCORER_FILE
    safetensors.numpy.save_file(safetensors.numpy.load_file(path) | {"head_bias": value}, path)
    with pytest.raises(ValueError, match=message):
        artifacts.load(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("near_half", "near_third", "meter network was trained with other features.*near_third"),
        ("stay_lag", "stay_late", "pulse network was trained with other outputs.*stay_late"),
        ("watts log_sd", "log_sd watts", "order differs"),
    ],
)
def test_weights_for_other_features_or_modes_are_refused(folder, old, new, message):
    path = folder / artifacts.NAMES_FILE
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        artifacts.load(folder)

"""Which real recordings are sound, and where the others are evidently wrong.

`labels.csv` is model-labelled: a language model looked at a plot of each recording that the screen
picks, with no detector's flags shown. A row is a `fault` from `start` to `end`, or says that the
recording which runs from `start` to `end` is `sound`. A picked recording with no row is neither.
"""

import csv
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from truebeat.lab.labels.screening import screen
from truebeat.samples import Samples

FILE_NAME = "labels.csv"
_PACKAGED = Path(__file__).with_name(FILE_NAME)


@dataclass(frozen=True, slots=True)
class Label:
    sound: bool = True
    faults: tuple[tuple[float, float], ...] = ()  # the first and last `t` of each


def label(folder: Path, names: Sequence[str], recordings: Sequence[Samples]) -> list[Label]:
    """For one person's recordings. A `labels.csv` beside the data replaces the packaged one."""
    own = folder.resolve().parents[1] / FILE_NAME
    rows = _read(own if own.is_file() else _PACKAGED, folder.name)
    labels = []
    for name, samples, screened in zip(names, recordings, screen(recordings), strict=True):
        # Other data may use the same names, so a row counts only if its times are these samples'.
        mine = [row for row in rows[name] if row[1] in samples["t"] and row[2] in samples["t"]]
        faults = tuple((start, end) for kind, start, end in mine if kind == "fault")
        labels.append(Label(not faults and (bool(mine) or not screened.picked.any()), faults))
    return labels


def _read(path: Path, person: str) -> dict[str, list[tuple[str, float, float]]]:
    rows = defaultdict(list)
    with path.open(newline="", encoding="utf-8-sig") as file:
        for line, row in enumerate(csv.DictReader(file), 2):
            try:
                if row["label"] not in ("sound", "fault"):
                    raise ValueError(f"got the label {row['label']!r}")
                entry = row["label"], float(row["start"]), float(row["end"])
                if row["person"] == person:
                    rows[row["recording"]].append(entry)
            except (KeyError, TypeError, ValueError) as error:
                raise ValueError(
                    f"{path}, line {line}: expected person, recording, label (sound or fault), "
                    f"start and end: {error}"
                ) from error
    return rows

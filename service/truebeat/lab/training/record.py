"""A record of one training run, written beside its artifacts."""

import json
from pathlib import Path

from truebeat.samples import Samples

FILE_NAME = "training.json"


def write_record(
    out_dir: Path, rides: list[list[Samples]], runs: list[list[Samples]], seed: int, effort: float
) -> None:
    def size(seasons: list[list[Samples]]) -> dict[str, int]:
        lengths = [len(ride) for season in seasons for ride in season]
        return {
            "people": len(seasons),
            "recordings": len(lengths),
            "hours": round(sum(lengths) / 3600),
        }

    facts = {"format": 1, "seed": seed, "effort": effort, "rides": size(rides), "runs": size(runs)}
    (out_dir / FILE_NAME).write_text(json.dumps(facts, indent=2) + "\n")

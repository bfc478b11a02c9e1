"""One run of `check`: read every file, judge them in order, then print and write."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.text import Text

from truebeat.checking import html, terminal
from truebeat.checking.outputs import Output, OutputError, cleaned_csv
from truebeat.checking.rides import Judge, Judged, RideFile, load, printable
from truebeat.checking.words import Words, describe
from truebeat.formats import FormatError
from truebeat.formats.fit_repair import repair
from truebeat.samples import Sport

_Item = TypeVar("_Item")
_MANY = 20  # files; from here on, progress is also written to a log or a pipe


@dataclass(slots=True)
class Run:
    as_json: bool
    html: Output | None
    csv: Output | None
    fit: Output | None
    _stderr: Console = field(default_factory=lambda: Console(stderr=True, soft_wrap=True))
    _entries: list[dict[str, Any]] = field(default_factory=list)
    _described: list[tuple[str, Words]] = field(default_factory=list)
    _sections: list[str] = field(default_factory=list)
    _problems: list[str] = field(default_factory=list)
    _written: list[Path] = field(default_factory=list)

    def check(self, paths: list[Path], sport: Sport | None, judge: Callable[[], Judge]) -> bool:
        """True if every file was read and written. The model loads only if there is work for it."""
        keep = self.fit is not None
        files = [load(path, sport, keep_data=keep) for path in self._track(paths, "Reading")]
        readable = sorted((file for file in files if not file.error), key=lambda file: file.start)
        if self.csv:
            self.csv.expect(sum(len(file.recordings) for file in readable))
        if self.fit:
            self.fit.expect(len(readable))
        if readable:
            with self._stderr.status("Loading the model"):
                rider = judge()
            for file in self._track(readable, "Judging"):
                self._take(file, rider.judge(file))
        for file in files:
            if file.error:
                self._problems.append(f"{file.label}: {file.error}")
                self._entries.append({"file": str(file.path), "error": file.error})
                self._sections.append(html.failure(printable(file.path.name), file.error))
        if readable:
            self._write(self.html, "report", lambda: html.page(self._sections).encode())
        self._print()
        return not self._problems

    def _take(self, file: RideFile, rides: list[Judged]) -> None:
        for ride in rides:
            words = describe(ride)
            self._described.append((file.label, words))
            self._entries.append({"file": str(file.path)} | ride.report.model_dump(mode="json"))
            if self.html:
                self._sections.append(html.section(printable(file.path.name), ride, words))
            stem = file.stem if len(rides) == 1 else f"{file.stem}.{ride.report.sport}"
            self._write(self.csv, stem, partial(cleaned_csv, ride.review))
        try:
            results = [ride.review.results for ride in rides]
            self._write(self.fit, file.stem, partial(repair, file.data, results))
        except FormatError as error:
            self._problems.append(f"{file.label}: {error}; use --csv for it")

    def _write(self, output: Output | None, stem: str, content: Callable[[], bytes]) -> None:
        try:
            if output:
                self._written.append(output.write(stem, content()))
        except OutputError as error:
            self._problems.append(str(error))

    def _print(self) -> None:
        if self.as_json:
            print(json.dumps(self._entries, indent=2))
        else:
            stdout = Console()
            for label, words in self._described:
                terminal.show(stdout, label, words)
            if len(self._described) > 1:
                faulty = sum(not words.is_clean for _, words in self._described)
                stdout.print(Text(f"{len(self._described)} rides, {faulty} with anomalies."))
        for path in self._written:
            self._stderr.print(Text(printable(f"Wrote {path}")))
        for problem in self._problems:
            self._stderr.print(Text(printable(f"Error: {problem}"), "red"))

    def _track(self, items: Sequence[_Item], doing: str) -> Iterator[_Item]:
        bar = Progress(
            *Progress.get_default_columns()[:2],
            MofNCompleteColumn(),
            console=self._stderr,
            transient=True,
            disable=len(items) < 2 or not self._stderr.is_terminal,
        )
        with bar:
            for done, item in enumerate(bar.track(items, description=doing), 1):
                yield item
                if bar.disable and done % _MANY == 0:
                    self._stderr.print(Text(f"{doing}: {done} of {len(items)} files"))

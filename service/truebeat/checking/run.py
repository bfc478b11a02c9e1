"""One run of `check`: read every file, judge them in order, then print and write."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.text import Text

from truebeat.checking import html, terminal
from truebeat.checking.outputs import Output, OutputError, cleaned_csv
from truebeat.checking.rider import Judged, Requests, Rider, judge
from truebeat.checking.rides import RideFile, load, printable
from truebeat.checking.sources import Source, ride_id_of
from truebeat.checking.words import describe
from truebeat.core.sports import Sport
from truebeat.formats import FormatError
from truebeat.formats.copies import Copy, to_write, write_back
from truebeat.formats.originals import Format, format_of
from truebeat.formats.packing import unpack

if TYPE_CHECKING:
    from truebeat.engine import Engine

_Item = TypeVar("_Item")
_MOST_NAMED = 5  # of the files that were skipped
_MANY = 20  # files; from here on, progress is also written to a log or a pipe


@dataclass(slots=True)
class Run:
    rider: Rider
    learn: bool
    as_json: bool
    html: Output | None
    csv: Output | None
    copies: Mapping[Format, Output]  # where the repaired files of each format go
    requests: Requests = field(default_factory=Requests)
    _stderr: Console = field(default_factory=lambda: Console(stderr=True, soft_wrap=True))
    _entries: list[dict[str, Any]] = field(default_factory=list)
    _described: list[terminal.Shown] = field(default_factory=list)
    _sections: list[str] = field(default_factory=list)
    _problems: list[str] = field(default_factory=list)
    _skipped: list[RideFile] = field(default_factory=list)
    _written: list[str] = field(default_factory=list)

    def check(
        self, sources: list[Source], sport: Sport | None, load_engine: Callable[[], "Engine"]
    ) -> bool:
        """True if every ride was read and written. The model loads only if there is work for it."""
        files = [load(source, sport) for source in self._track(sources, "Reading")]
        readable = sorted((file for file in files if not file.error), key=lambda file: file.start)
        if self.csv:
            self.csv.expect(sum(len(file.recordings) for file in readable))
        formats = {file: _format_of(file) for file in readable if self.copies}
        for kind, output in self.copies.items():
            output.expect(list(formats.values()).count(kind))
        if readable:
            with self._stderr.status("Loading the model"):
                engine = load_engine()
            for file in self._track(readable, "Judging"):
                self._take(file, rides := self._judge(engine, file))
                if self.copies:
                    self._write_back(file, formats[file], rides)
        # Where nothing at all is a ride, the reasons are what the user needs to hear.
        fruitful = {file.source.given for file in readable}
        for file in files:
            if file.skipped and file.source.given in fruitful:
                self._skipped.append(file)
            elif file.error:
                self._problems.append(f"{file.label}: {file.error}")
                self._entries.append({"file": str(file.source.path), "error": file.error})
                self._sections.append(html.failure(file.name, file.error))
        if readable:
            self._write(self.html, "report", lambda: html.page(self._sections).encode())
        self._print()
        return not self._problems

    def _judge(self, engine: "Engine", file: RideFile) -> list[Judged]:
        name, several = ride_id_of(file.stem), len(file.recordings) > 1
        one = partial(judge, engine, self.rider, learn=self.learn, requests=self.requests)
        return [
            one(ride, f"{name}.{n}" if several else name)
            for n, ride in enumerate(file.recordings, 1)
        ]

    def _take(self, file: RideFile, rides: list[Judged]) -> None:
        for ride in rides:
            words = describe(ride)
            self._described.append(terminal.Shown(file.label, file.name, words))
            report = ride.report.model_dump(mode="json")
            self._entries.append({"file": str(file.source.path)} | report)
            if self.html:
                self._sections.append(html.section(file.name, ride, words))
            stem = file.stem if len(rides) == 1 else f"{file.stem}.{ride.report.sport}"
            self._write(self.csv, stem, partial(cleaned_csv, ride.review))

    def _write_back(self, file: RideFile, kind: Format | None, rides: list[Judged]) -> None:
        if kind is None or kind not in self.copies:
            asked = " or ".join(each.name for each in self.copies)
            cause = f"only a {asked} file can be written back as {asked}"
            self._problems.append(f"{file.label}: {cause}; use --{kind or 'csv'} for it")
            return
        results = [
            to_write(recording, ride.report, ride.review.results)
            for recording, ride in zip(file.recordings, rides, strict=True)
        ]
        try:
            copy = write_back(data := unpack(file.source.read())[0], results)
        except (FormatError, OSError) as error:
            self._problems.append(f"{file.label}: {error}; use --csv for it")
            return
        self._write(self.copies[kind], file.stem, lambda: copy.content, _remark(copy, data))

    def _write(
        self, output: Output | None, stem: str, content: Callable[[], bytes], remark: str = ""
    ) -> None:
        try:
            if output:
                self._written.append(f"Wrote {output.write(stem, content())}{remark}")
        except OutputError as error:
            self._problems.append(str(error))

    def _print(self) -> None:
        if self.as_json:
            print(json.dumps(self._entries, indent=2))
        else:
            terminal.show_all(Console(), self._described)
        if self._skipped:
            self._stderr.print(Text(_passed_over(self._skipped), "dim"))
        for line in self._written:
            self._stderr.print(Text(printable(line)))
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


def _format_of(file: RideFile) -> Format | None:
    try:
        return format_of(unpack(file.source.read())[0])
    except (FormatError, OSError):  # it was read a moment ago
        return None


def _remark(copy: Copy, data: bytes) -> str:
    if copy.repaired:
        return f": {copy.repaired:,} reading{'s' * (copy.repaired > 1)} repaired"
    return ": nothing to repair" + ", so no byte is changed" * (copy.content == data)


def _passed_over(files: list[RideFile]) -> str:
    names = ", ".join(file.name for file in files[:_MOST_NAMED])
    more = ", and others" if len(files) > _MOST_NAMED else ""
    kind = "1 file" if len(files) == 1 else f"{len(files):,} files"
    return f"Skipped {kind} with nothing new to judge: {names}{more}. Check one alone to see why."

"""The HTML report: one file that needs no network, with the live page's chart in it."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from truebeat.checking.rider import Judged
from truebeat.checking.words import Found, Row, Words
from truebeat.report.columns import columns

_STATIC = files("truebeat") / "static"
_OURS = files("truebeat.checking")
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'"


def section(label: str, ride: Judged, words: Words) -> str:
    drawn = {
        "columns": columns(ride.review.results),
        "anomalies": [anomaly.model_dump(mode="json") for anomaly in ride.report.anomalies],
    }
    data = json.dumps(drawn, separators=(",", ":")).replace("<", "\\u003c")
    quality = "".join(
        f'<p class="quality {line.status}"><b>{escape(line.text)}.</b> {escape(line.advice)}</p>'
        for line in words.quality
    )
    figures = "".join(map(_row, words.figures))
    heading = "<tr><td></td><th>Measured</th><th>Clean</th></tr>" if figures else ""
    return f"""<section class="ride">
<h2>{escape(label)}</h2>
{quality}
<p class="muted">{escape(words.facts)}. {escape(words.verdict)}</p>
{_paragraphs((f"Warning: {warning}." for warning in words.warnings), "warning")}
<div class="chart"></div>
<script type="application/json">{data}</script>
<div class="details">
<div><table>{heading}{figures}</table>{_paragraphs(words.footnotes, "muted")}</div>
<ol>{"".join(map(_finding, words.findings))}</ol>
</div>
</section>"""


def failure(label: str, error: str) -> str:
    return f"<section><h2>{escape(label)}</h2>{_paragraphs([error], 'warning')}</section>"


def page(sections: Iterable[str]) -> str:
    styles = (_STATIC / "uplot/uPlot.min.css", _STATIC / "theme.css", _OURS / "report.css")
    scripts = (_STATIC / "uplot/uPlot.iife.min.js", _STATIC / "chart.js", _OURS / "report.js")
    style, script = ("\n".join(f.read_text("utf-8") for f in kind) for kind in (styles, scripts))
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>truebeat report</title>
<style>{style}</style>
<main>
<h1>truebeat report</h1>
<p class="muted">An anomaly is a reading that does not fit the effort. It is not a diagnosis.
A note, shaded grey, changes no reading.
Drag across a chart or pick an anomaly to zoom in, and double-click to zoom out.</p>
{"".join(sections)}
</main>
<script>
/* uPlot: {(_STATIC / "uplot/LICENSE").read_text("utf-8")} */
{script}
</script>
</html>
"""


def _finding(found: Found) -> str:
    def button(anomaly_id: str, row: Row) -> str:
        sure = f"<small>{escape(row.sure)} sure</small>" if row.sure else ""
        cells = f"<b>{escape(row.when)}</b> <span>{escape(row.what)}</span> {sure}"
        return f'<button value="{escape(anomaly_id)}">{cells}</button>'

    buttons = "".join(button(*episode) for episode in found.episodes)
    if len(found.episodes) == 1:
        return f"<li>{buttons}</li>"
    return f"<li><details><summary>{escape(found.row.what)}</summary>{buttons}</details></li>"


def _row(cells: Sequence[str]) -> str:
    name, before, after = map(escape, cells)
    changed = ' class="changed"' if before != after else ""
    return f"<tr><th>{name}</th><td>{before}</td><td{changed}>{after}</td></tr>"


def _paragraphs(texts: Iterable[str], kind: str) -> str:
    return "".join(f'<p class="{kind}">{escape(text)}</p>' for text in texts)

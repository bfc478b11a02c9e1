// Draws one ride: its heading, tiles, chart, anomalies and totals.

import { byId, element, fill } from "./dom.js";

const { clock } = RideChart;
const chart = new RideChart(byId("chart"));

export const VERDICTS = { heart_rate: "Heart rate is wrong", power: "Power is wrong" };

const sentence = (text) => text[0].toUpperCase() + text.slice(1);
const figure = (value, unit = "") => (value === null ? "–" : `${Math.round(value)} ${unit}`.trim());
export const when = (t) =>
  new Date(t * 1000).toLocaleString([], { dateStyle: "short", timeStyle: "short" });

export const zoom = (...span) => chart.zoom(...span);

export function drawRide({ report, columns, anomalies, view }) {
  const episodes = [...anomalies.values()].sort((a, b) => b.start - a.start);
  const live = report.status === "live";
  chart.show(columns, episodes);

  byId("title").textContent = `${report.rider_id} / ${report.ride_id}`;
  const timing = columns.t.length ? [when(chart.origin), clock(chart.duration)] : [];
  byId("subtitle").textContent = [sentence(report.status), report.sport, ...timing].join(" · ");
  byId("subtitle").classList.toggle("live", live);

  const chip = byId("verdict");
  chip.hidden = live && report.verdict === "ok";
  chip.classList.toggle("bad", report.verdict !== "ok");
  chip.textContent = `Whole ride: ${(VERDICTS[report.verdict] ?? "both sensors fit").toLowerCase()}`;

  byId("views").hidden = live;
  for (const button of byId("views").children) button.ariaPressed = button.value === view;

  fill(byId("warnings"), report.warnings.map((warning) => element("li", {}, warning)));
  fill(byId("tiles"), tiles(report, columns, episodes));
  fill(byId("anomalies"), episodes.map(anomalyRow));
  byId("totals").hidden = live || !report.summary;
  if (report.summary) fill(byId("totals").querySelector("tbody"), totals(report.summary));
}

function tile(name, value, note, bad = false) {
  const content = element("dd", {}, value, element("small", {}, note));
  return element("div", { className: bad ? "bad" : "" }, element("dt", {}, name), content);
}

function sensorTile(name, sensor, unit, columns) {
  const [reading, clean, status] = ["", "_clean", "_status"].map(
    (suffix) => columns[sensor + suffix].at(-1) ?? null,
  );
  const note = {
    ok: "as measured",
    anomalous: `imputed; sensor says ${figure(reading)}`,
    missing: clean === null ? "no reading" : "imputed; no reading",
  };
  return tile(name, figure(clean, unit), note[status] ?? "", status === "anomalous");
}

function tiles(report, columns, episodes) {
  const imputed = (sensor, row) =>
    columns[`${sensor}_status`][row] !== "ok" && columns[`${sensor}_clean`][row] !== null;
  const repaired = columns.t.filter((_, row) => imputed("heart_rate", row) || imputed("power", row));
  const open = episodes.filter((episode) => episode.state === "opened").length;
  const after = report.summary?.after;
  const sensors =
    report.status === "finished" && after
      ? [
          tile("Mean heart rate", figure(after.mean_heart_rate, "bpm"), "after cleaning"),
          tile("Normalised power", figure(after.normalised_power, "W"), "after cleaning"),
        ]
      : [
          sensorTile("Heart rate", "heart_rate", "bpm", columns),
          sensorTile("Power", "power", "W", columns),
        ];
  return [
    ...sensors,
    tile("Anomalies", `${episodes.length}`, open ? `${open} going on now` : "none open", open > 0),
    tile("Repaired", `${repaired.length}`, `of ${columns.t.length} samples`),
  ];
}

function anomalyRow(anomaly) {
  // An open episode's confidence dates from its first seconds, so it would mislead.
  const note = anomaly.end === null ? "now" : `${Math.floor(100 * anomaly.confidence)}% sure`;
  const button = element(
    "button",
    { className: `${anomaly.sensor} ${anomaly.state}`, value: anomaly.anomaly_id },
    element("time", {}, clock(anomaly.start - chart.origin)),
    element("span", {}, sentence(anomaly.description)),
    element("small", {}, note),
  );
  return element("li", {}, button);
}

function totals({ before, after }) {
  const row = (name, show) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, name),
      ...[before, after].map((figures) => element("td", {}, show(figures))),
    );
  return [
    row("Mean heart rate", (figures) => figure(figures.mean_heart_rate, "bpm")),
    row("Normalised power", (figures) => figure(figures.normalised_power, "W")),
    row("Training load", (figures) => figure(figures.training_load)),
    ...after.time_in_zones.map((_, zone) =>
      row(`Time in zone ${zone + 1}`, (figures) => clock(figures.time_in_zones[zone])),
    ),
  ];
}

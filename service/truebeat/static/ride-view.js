// Draws one ride: its heading, quality, tiles, chart, anomalies and totals.

import { address, byId, element, fill } from "./dom.js";
import { count, figure, percent, SENSORS, sentence, when } from "./words.js";

const { clock } = RideChart;
const chart = new RideChart(byId("chart"));

export const zoom = (...span) => chart.zoom(...span);

export function drawRide({ report, columns, anomalies, view }) {
  const episodes = [...anomalies.values()].sort((a, b) => b.start - a.start);
  const live = report.status === "live";
  chart.show(columns, episodes);

  const rider = { href: address({ rider_id: report.rider_id }), title: "This rider's sensors" };
  fill(byId("title"), [element("a", rider, report.rider_id), new Text(` / ${report.ride_id}`)]);
  const timing = columns.t.length ? [when(chart.origin), clock(chart.duration)] : [];
  byId("subtitle").textContent = [sentence(report.status), report.sport, ...timing].join(" · ");
  byId("subtitle").classList.toggle("live", live);

  fill(byId("quality"), report.quality ? Object.keys(SENSORS).map((s) => qualityLine(s, report)) : []);

  byId("views").hidden = live;
  for (const button of byId("views").children) button.ariaPressed = button.value === view;

  fill(byId("warnings"), report.warnings.map((warning) => element("li", {}, warning)));
  fill(byId("tiles"), tiles(report, columns, episodes));
  fill(byId("anomalies"), live ? episodes.map((each) => row(each, live)) : findings(report, anomalies));
  const figures = report.summary ? totals(report.summary) : [];
  byId("totals").hidden = live || figures.length === 0;
  fill(byId("totals").querySelector("tbody"), figures);
}

function qualityLine(sensor, { quality, verdict, noted }) {
  const { status, faulty_share, missing_share, noted_share, advice } = quality[sensor];
  const wrong = status === "good" || status === "absent" ? {} : { faulty: faulty_share, missing: missing_share };
  const shares = Object.entries({ ...wrong, noted: noted_share })
    .filter(([, share]) => share)
    .map(([name, share]) => `${percent(share)} ${name}`);
  const heading = `${SENSORS[sensor]} ${status}${shares.length ? `: ${shares.join(", ")}` : ""}.`;
  const note = noted === sensor ? " A note, which changes no reading, covers the whole ride." : "";
  const whole = verdict === sensor ? " It is wrong for the ride as a whole." : note;
  return element("li", { className: `quality ${status}` }, element("b", {}, heading), `${whole} ${advice ?? ""}`);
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
  const absent = (sensor) => report.quality?.[sensor].status === "absent";
  const imputed = (sensor, row) =>
    !absent(sensor) && columns[`${sensor}_status`][row] !== "ok" && columns[`${sensor}_clean`][row] !== null;
  const repaired = columns.t.filter((_, row) => imputed("heart_rate", row) || imputed("power", row));
  const repairs = episodes.filter((episode) => episode.repaired);
  const open = repairs.filter((episode) => episode.state === "opened").length;
  const notes = episodes.length - repairs.length;
  const besides = notes ? `; ${count(notes, "note")} besides` : "";
  const note = (sensor) => (absent(sensor) ? "no sensor" : "after cleaning");
  const after = report.summary?.after;
  const sensors =
    report.status === "finished" && after
      ? [
          tile("Mean heart rate", figure(after.mean_heart_rate, "bpm"), note("heart_rate")),
          tile("Normalised power", figure(after.normalised_power, "W"), note("power")),
        ]
      : [
          sensorTile("Heart rate", "heart_rate", "bpm", columns),
          sensorTile("Power", "power", "W", columns),
        ];
  return [
    ...sensors,
    tile("Anomalies", `${repairs.length}`, (open ? `${open} going on now` : "none open") + besides, open > 0),
    tile("Repaired", `${repaired.length}`, `of ${columns.t.length} samples`),
  ];
}

const told = (description, repaired) => (repaired ? sentence(description) : `Note: ${description}`);

/** What changed most comes first, and repeats are folded. */
function findings(report, anomalies) {
  return report.findings.map(({ sensor, anomaly_ids, description, repaired }) => {
    const rows = anomaly_ids.filter((id) => anomalies.has(id)).map((id) => row(anomalies.get(id), false));
    if (rows.length === 1) return rows[0];
    const summary = element("summary", { className: repaired ? sensor : "note" }, told(description, repaired));
    return element("li", {}, element("details", {}, summary, element("ol", {}, ...rows)));
  });
}

function row(anomaly, live) {
  // An open episode's confidence dates from its first seconds, so it would mislead.
  const sure = anomaly.calibrated ? `${Math.floor(Math.min(100 * anomaly.confidence, 99))}% sure` : "";
  const value = anomaly.anomaly_id;
  const button = element(
    "button",
    { className: anomaly.repaired ? `episode ${anomaly.sensor} ${anomaly.state}` : "episode note", value },
    element("time", {}, clock(anomaly.start - chart.origin)),
    element("span", {}, told(anomaly.description, anomaly.repaired)),
    element("small", {}, anomaly.end === null ? "now" : sure),
  );
  const reject = element("button", { className: "reject link for-keys", value }, anomaly.repaired ? "Not a fault" : "Dismiss");
  return element("li", {}, button, ...(live ? [] : [reject]));
}

function totals({ before, after }) {
  const line = (name, show) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, name),
      ...[before, after].map((figures) => element("td", {}, show(figures))),
    );
  const ofHeartRate = [
    line("Mean heart rate", (figures) => figure(figures.mean_heart_rate, "bpm")),
    line("Training load", (figures) => figure(figures.training_load)),
    ...after.time_in_zones.map((_, zone) =>
      line(`Time in zone ${zone + 1}`, (figures) => clock(figures.time_in_zones[zone])),
    ),
  ];
  const ofPower = line("Normalised power", (figures) => figure(figures.normalised_power, "W"));
  return [...(after.normalised_power === null ? [] : [ofPower]), ...(after.training_load === null ? [] : ofHeartRate)];
}

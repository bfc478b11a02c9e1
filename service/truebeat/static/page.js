// The page's entry: signing in, the list of rides, and which ride is shown.
// The address holds the choice: #rider=ID&ride=ID, and optionally &token=TOKEN.

import { drawDemo, refreshDemo } from "./demo.js";
import { address, byId, element, fill, notify } from "./dom.js";
import { drawRide, VERDICTS, when, zoom } from "./ride-view.js";
import { Ride } from "./ride.js";
import { credential, request } from "./service.js";
import { acceptFiles } from "./upload.js";

const LIST_EVERY = 2000; // ms
const DRAW_EVERY = 100; // ms; a fast replay sends far more frames than are worth drawing

let ride = null;
let rides = [];
let listTimer = null;
let listError = null;
let drawTimer = null;
let shownError = "";

function redraw() {
  drawTimer ??= setTimeout(() => {
    drawTimer = null;
    draw();
  }, DRAW_EVERY);
}

function draw() {
  const lost = listError !== null || ride?.connected === false;
  const signedIn = byId("sign-in").hidden;
  byId("connection").textContent = signedIn ? (lost ? "Reconnecting…" : "Connected") : "";
  byId("connection").classList.toggle("lost", lost);
  byId("sign-out").hidden = !credential.get();

  // Only a change is announced, which leaves the notice free for messages about files.
  const error = (listError ?? ride?.error)?.message ?? "";
  if (error !== shownError && signedIn) notify(error);
  shownError = error;

  fill(byId("rides"), rides.map(listEntry));
  byId("empty").hidden = ride !== null || listError !== null;
  byId("ride").hidden = !ride?.report;
  if (ride?.report) {
    drawRide(ride);
    drawDemo(ride.report);
  }
}

function listEntry(entry) {
  const live = entry.status === "live";
  const count = `${entry.anomalies || "no"} ${entry.anomalies === 1 ? "anomaly" : "anomalies"}`;
  const found = VERDICTS[entry.verdict]?.toLowerCase() ?? count;
  const current = entry.rider_id === ride?.riderId && entry.ride_id === ride?.rideId;
  const link = element(
    "a",
    { href: address(entry), ariaCurrent: `${current}` },
    element("span", {}, element("b", {}, entry.rider_id), ` ${entry.ride_id}`),
    element("small", { className: live ? "live" : "" }, `${live ? "Live" : when(entry.start)} · ${found}`),
  );
  return element("li", {}, link);
}

/** Live rides go by name, or they would swap places under the pointer with every sample. */
function inSteadyOrder(entries) {
  const live = entries.filter((entry) => entry.status === "live");
  live.sort((a, b) => address(a).localeCompare(address(b)));
  return [...live, ...entries.filter((entry) => entry.status !== "live")];
}

async function refreshList() {
  try {
    if (!document.hidden) {
      rides = inSteadyOrder((await request("v1/rides")).rides);
      await refreshDemo();
    }
    listError = null;
  } catch (error) {
    if (error.status === 401) return askToSignIn(credential.get() ? error.message : "");
    listError = error;
  }
  if (!byId("sign-in").hidden) return; // signed out while the list was on its way
  byId("layout").hidden = false;
  if (!ride && rides.length) {
    history.replaceState(null, "", address(rides[0]));
    showAddressed();
  }
  clearTimeout(listTimer);
  listTimer = setTimeout(refreshList, LIST_EVERY);
  redraw();
}

function showAddressed() {
  const chosen = new URLSearchParams(location.hash.slice(1));
  ride?.close();
  const complete = chosen.has("rider") && chosen.has("ride");
  ride = complete ? new Ride(chosen.get("rider"), chosen.get("ride"), redraw) : null;
  zoom();
  redraw();
}

function askToSignIn(reason) {
  credential.forget();
  clearTimeout(listTimer);
  ride?.close();
  [ride, rides, listError] = [null, [], null];
  byId("layout").hidden = true;
  byId("sign-in").hidden = false;
  notify(reason);
  redraw();
}

function start() {
  // A fragment never reaches a server's logs. Taking it out keeps it from bookmarks as well.
  const chosen = new URLSearchParams(location.hash.slice(1));
  if (chosen.has("token")) {
    credential.set(chosen.get("token"));
    chosen.delete("token");
    history.replaceState(null, "", `#${chosen}`);
  }
  byId("sign-in").hidden = true;
  showAddressed();
  refreshList();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  credential.set(byId("credential").value.trim());
  byId("credential").value = "";
  notify();
  start();
};
byId("sign-out").onclick = () => askToSignIn("");
byId("views").onclick = ({ target }) => target.value && ride.choose(target.value);
byId("whole-ride").onclick = () => zoom();
byId("anomalies").onclick = ({ target }) => {
  const anomaly = ride.anomalies.get(target.closest("button")?.value);
  if (!anomaly) return;
  zoom(anomaly.start, anomaly.end);
  byId("chart").scrollIntoView({ block: "nearest", behavior: "smooth" });
};
acceptFiles((report) => (location.hash = address(report)));
addEventListener("hashchange", start);
start();

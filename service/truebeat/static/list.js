// The list of rides: its filters, and as many pages as have been asked for.

import { address, byId, element, fill } from "./dom.js";
import { request } from "./service.js";
import { count, SENSORS, when } from "./words.js";

const ID = /^[\w.:-]{1,128}$/;

export const list = { rides: [], more: false, readOnly: true, filtered: false };
let pages = 1;

export async function loadList() {
  const [rider, status] = [byId("search").value.trim(), byId("status").value];
  const query = new URLSearchParams({ ...(rider && { rider_id: rider }), ...(status && { status }) });
  const found = new Map();
  let page = { next: null, read_only: list.readOnly };
  for (let number = 0; number < pages && (!rider || ID.test(rider)); number++) {
    page = await request(`v1/rides?${query}`);
    for (const entry of page.rides) found.set(address(entry), entry);
    if (page.next === null) break;
    query.set("cursor", page.next);
  }
  // The filters may have changed while the answer was on its way.
  if (rider !== byId("search").value.trim() || status !== byId("status").value) return;
  const [more, filtered] = [page.next !== null, Boolean(rider || status)];
  Object.assign(list, { rides: inSteadyOrder([...found.values()]), more, filtered });
  list.readOnly = page.read_only;
}

export function clearList() {
  Object.assign(list, { rides: [], more: false, readOnly: true, filtered: false });
  byId("search").value = "";
  pages = 1;
}

export function drawList(ride) {
  fill(byId("rides"), list.rides.map((entry) => listEntry(entry, ride)));
  byId("more").hidden = !list.more;
  byId("no-match").hidden = !list.filtered || list.rides.length > 0;
}

/** Call `changed` when the list has to be read again. */
export function watchList(changed) {
  byId("search").oninput = byId("status").onchange = () => {
    pages = 1;
    changed();
  };
  byId("more").onclick = () => {
    pages++;
    changed();
  };
}

function listEntry(entry, ride) {
  const live = entry.status === "live";
  const unreliable = Object.keys(SENSORS).filter((sensor) => entry.quality[sensor] === "unreliable");
  const found = unreliable.length
    ? `${unreliable.map((sensor) => SENSORS[sensor].toLowerCase()).join(" and ")} unreliable`
    : count(entry.anomalies || "no", "anomaly", "anomalies");
  const notes = entry.notes ? `, ${count(entry.notes, "note")}` : "";
  const current = entry.rider_id === ride?.riderId && entry.ride_id === ride?.rideId;
  const link = element(
    "a",
    { href: address(entry), ariaCurrent: `${current}` },
    element("span", {}, element("b", {}, entry.rider_id), ` ${entry.ride_id}`),
    element("small", { className: live ? "live" : "" }, `${live ? "Live" : when(entry.start)} · ${found}${notes}`),
  );
  return element("li", {}, link);
}

/** Live rides go by name, or they would swap places under the pointer with every sample. */
function inSteadyOrder(entries) {
  const live = entries.filter((entry) => entry.status === "live");
  live.sort((a, b) => address(a).localeCompare(address(b)));
  return [...live, ...entries.filter((entry) => entry.status !== "live")];
}

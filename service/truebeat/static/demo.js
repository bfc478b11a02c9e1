// The fault buttons of `truebeat demo`.

import { address, byId, element, fill } from "./dom.js";
import { request } from "./service.js";

let demo = null; // what the demo is streaming; null on any other server
let shown = null;

export async function refreshDemo() {
  if (!("demo" in document.body.dataset)) return;
  demo = await request("v1/demo");
  byId("demo-note").textContent = demo.note;
  const buttons = demo.faults.map(({ name, label }) => element("button", { value: name }, label));
  fill(byId("faults"), buttons);
}

export function drawDemo(report) {
  if (shown?.rider_id !== report.rider_id || shown?.ride_id !== report.ride_id) {
    byId("injected").textContent = "";
  }
  shown = report;
  const streamed = demo?.rides.find((ride) => ride.rider_id === report.rider_id);
  byId("demo").hidden = !streamed;
  if (!streamed) return;
  byId("faults").hidden = streamed.ride_id !== report.ride_id;
  byId("streamed").hidden = !byId("faults").hidden;
  byId("streamed").href = address(streamed);
}

byId("faults").onclick = async ({ target }) => {
  if (!target.value) return;
  const body = JSON.stringify({ rider_id: shown.rider_id, fault: target.value });
  const headers = { "Content-Type": "application/json" };
  try {
    const answer = await request("v1/demo/faults", { method: "POST", headers, body });
    byId("injected").textContent = answer.message;
  } catch (error) {
    byId("injected").textContent = error.message;
  }
};

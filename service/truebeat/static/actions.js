// What can be done with the ride that is shown: download it, correct it, or delete it.

import { byId, notify } from "./dom.js";
import { download, request, ridePath } from "./service.js";
import { droppedFit } from "./upload.js";

const pathOf = (ride) => ridePath(ride.riderId, ride.rideId);

/** Resolves to true if the dialog is confirmed. */
function ask(question, action, { offerLearning = false } = {}) {
  const dialog = byId("confirm");
  byId("question").textContent = question;
  byId("confirmed").textContent = action;
  byId("learning").hidden = !offerLearning;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

const attempt = (work) => async (event) => {
  try {
    notify();
    await work(event);
  } catch (error) {
    notify(error.message);
  }
};

export function drawActions(ride) {
  byId("download-fit").hidden = ride.report.status === "live" || !droppedFit.has(pathOf(ride));
}

/** `shown` gives the ride on the page. `deleted` is called once it is gone. */
export function watchActions(shown, deleted) {
  byId("download-csv").onclick = attempt(() =>
    download(`${pathOf(shown())}/samples?view=${shown().view}`, { headers: { Accept: "text/csv" } }),
  );
  byId("download-fit").onclick = attempt(() => {
    const [path, headers] = [pathOf(shown()), { Accept: "application/vnd.ant.fit" }];
    return download(`${path}/file?learn=false`, { method: "PUT", headers, body: droppedFit.get(path) });
  });

  byId("delete").onclick = attempt(async () => {
    const ride = shown();
    if (!(await ask(`Delete ${ride.rideId}, and take back what it taught?`, "Delete"))) return;
    await request(pathOf(ride), { method: "DELETE" });
    deleted();
  });

  byId("replace").onclick = () => byId("replacement").click();
  byId("replacement").onchange = attempt(async ({ target }) => {
    const [ride, file] = [shown(), target.files[0]];
    const body = await file.arrayBuffer();
    target.value = "";
    const question = `Put ${file.name} in the place of ${ride.rideId}?`;
    if (!(await ask(question, "Replace", { offerLearning: true }))) return;
    const query = `replace=true&learn=${byId("learn").checked}`;
    await request(`${pathOf(ride)}/file?${query}`, { method: "PUT", body });
    droppedFit.delete(pathOf(ride));
    ride.load();
  });

  const reject = attempt(async ({ target }) => {
    const ride = shown();
    const { description, repaired, cause, detail } = ride.anomalies.get(target.value);
    const [what] = description.split(/, |; /);
    const [question, action] = !repaired
      ? [`Dismiss the note that ${what}?`, "Dismiss"]
      : cause === "dropout" && detail !== "zeros"
        ? [`Stop counting it as a fault that ${what}? There are no readings to restore.`, "Dismiss"]
        : [`Restore the readings where ${what}?`, "Restore"];
    if (!(await ask(question, action))) return;
    await request(`${pathOf(ride)}/anomalies/${encodeURIComponent(target.value)}/reject`, { method: "POST" });
    ride.load();
  });
  byId("anomalies").addEventListener("click", (event) => event.target.matches(".reject") && reject(event));
}

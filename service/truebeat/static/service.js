// Requests and the event socket. Paths are relative, so the page also works behind a path prefix.

const FIRST_RETRY = 500; // ms
const LONGEST_RETRY = 8000; // ms

/** The key or token, kept for this tab only. */
export const credential = {
  get: () => sessionStorage.getItem("truebeat-credential"),
  set: (value) => sessionStorage.setItem("truebeat-credential", value),
  forget: () => sessionStorage.removeItem("truebeat-credential"),
};

export const riderPath = (riderId) => `v1/riders/${encodeURIComponent(riderId)}`;
export const ridePath = (riderId, rideId) =>
  `${riderPath(riderId)}/rides/${encodeURIComponent(rideId)}`;

/** A refusal throws an Error with the service's words and status. */
async function ask(path, options = {}) {
  const headers = { ...options.headers };
  if (credential.get()) headers.Authorization = `Bearer ${credential.get()}`;
  const response = await fetch(path, { ...options, headers, cache: "no-store" }).catch(() => {
    throw new Error("The service cannot be reached.");
  });
  if (!response.ok) {
    const problem = await response.json().catch(() => ({}));
    const error = new Error(problem.detail ?? `The service answered ${response.status}.`);
    throw Object.assign(error, { status: response.status });
  }
  return response;
}

/** The answer's body and cursor. */
export async function exchange(path, options) {
  const response = await ask(path, options);
  const body = response.status === 204 ? null : await response.json();
  return { body, cursor: response.headers.get("Truebeat-Cursor") };
}

/** Save an answer as a file. A plain link would not carry the credential. */
export async function download(path, options) {
  const response = await ask(path, options);
  const [, name] = response.headers.get("Content-Disposition").match(/filename="(.*)"/);
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

export const request = async (path, options) => (await exchange(path, options)).body;

/** Pass on a rider's events after `cursor`, reconnecting as need be. Returns what stops it. */
export function follow(riderId, cursor, { onEvent, onConnection }) {
  let socket, timer;
  let wait = FIRST_RETRY;

  function connect() {
    const url = new URL(`${riderPath(riderId)}/events`, location.href);
    url.protocol = url.protocol.replace("http", "ws");
    url.searchParams.set("after", cursor);
    url.searchParams.set("updates", "true"); // an open note may become a repair
    socket = new WebSocket(url, credential.get() ? ["bearer", credential.get()] : []);
    socket.onopen = () => {
      wait = FIRST_RETRY;
      onConnection(true);
    };
    socket.onmessage = ({ data }) => {
      for (const event of JSON.parse(data)) {
        cursor = event.id;
        onEvent(event);
      }
    };
    socket.onclose = () => {
      // Jitter keeps the clients of a restarted server from all coming back at once.
      timer = setTimeout(connect, wait * (0.5 + Math.random()));
      wait = Math.min(2 * wait, LONGEST_RETRY);
      onConnection(false);
    };
  }

  connect();
  return () => {
    clearTimeout(timer);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
  };
}

// The link to the truck's computer. feed.py explains the stamps.

// Counted from our own stamp, so a loss shows within a second.
const BELIEVED_MS = 900;
const RECONNECT_MS = 2500;

let socket = null;

export function send(message) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

// Calls `show` with each view while it is fresh, and with null as soon as it is not.
export function watch(show) {
  let expiry = setTimeout(show, BELIEVED_MS, null);
  let retry;
  const stamp = () => send({ stamp: Math.floor(performance.now()) });

  function reconnectIn(delayMs) {
    clearTimeout(retry);
    retry = setTimeout(connect, delayMs);
  }

  function connect() {
    if (socket) {
      socket.onclose = socket.onmessage = null;
      socket.close();
    }
    socket = new WebSocket(new URL("api/live", location).href.replace("http", "ws"));
    reconnectIn(RECONNECT_MS);
    socket.onopen = stamp;
    socket.onclose = () => {
      reconnectIn(500);
      show(null);
    };
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      stamp();
      reconnectIn(RECONNECT_MS);
      const leftMs = message.stamp + BELIEVED_MS - performance.now();
      clearTimeout(expiry);
      expiry = setTimeout(show, leftMs, null);
      show(leftMs > 0 ? message.view : null);
    };
  }

  // A sleeping phone stops its timers and may stop its clock, so nothing is kept for its waking.
  document.addEventListener("visibilitychange", () => show(null, { quietly: true }));
  connect();
}

export let lastRefusal = ""; // in the daemon's words, for the workshop

// The answer, or an object with `error`. With `unknown`, the request may have been carried out.
export async function request(path, body, patienceMs = 6000) {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), patienceMs);
  // Under "no-referrer", some browsers withhold the origin that the server insists on.
  const options = { signal: giveUp.signal, referrerPolicy: "same-origin" };
  if (body) Object.assign(options, { method: "POST", body: JSON.stringify(body) });
  try {
    const response = await fetch(`api/${path}`, options);
    if (response.status === 401) return { error: "scan the QR code again", locked: true };
    const answer = await response.json();
    if (body) lastRefusal = answer.error ?? answer.unmet?.join("; ") ?? "";
    return { ...answer, unknown: response.status >= 500, busy: [409, 429].includes(response.status) };
  } catch {
    return { error: "no answer from the truck's computer", unknown: true };
  } finally {
    clearTimeout(timer);
  }
}

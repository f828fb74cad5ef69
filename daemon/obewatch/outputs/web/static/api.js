// Calls to the daemon's JSON API.

const TIMEOUT_MS = 5000;

export const eventAddress = (eventId, rest = "") =>
  `api/v1/events/${encodeURIComponent(eventId)}${rest}`;

/** Status 0 stands for no answer. */
async function call(address, options = {}) {
  try {
    const response = await fetch(address, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
    return { status: response.status, body: response.status === 401 ? null : await response.json() };
  } catch {
    return { status: 0, body: null };
  }
}

export const eventsBefore = (eventId, limit) =>
  call(`api/v1/events?${new URLSearchParams({ before: eventId, limit })}`);

function bearer(token) {
  const bytes = String.fromCharCode(...new TextEncoder().encode(token)); // headers carry bytes
  return { Authorization: `Bearer ${bytes}` };
}

/** Whose token this is. Where reading needs a token, the answer also lets this browser read. */
export const session = (token) => call("ui/session", { headers: token ? bearer(token) : {} });

export function act(request, token) {
  return call("api/v1/actions", {
    method: "POST",
    headers: { ...bearer(token), "Content-Type": "application/json" },
    body: JSON.stringify(request),
  });
}

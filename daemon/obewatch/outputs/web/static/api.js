// Calls to the daemon's JSON API.

const TIMEOUT_MS = 5000;

export const eventAddress = (eventId, rest = "") =>
  `api/v1/events/${encodeURIComponent(eventId)}${rest}`;

/** Status 0 stands for no answer. */
async function call(address, options = {}) {
  try {
    const response = await fetch(address, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
    return { status: response.status, body: await response.json() };
  } catch {
    return { status: 0, body: null };
  }
}

export const eventsBefore = (eventId, limit) =>
  call(`api/v1/events?${new URLSearchParams({ before: eventId, limit })}`);

export function act(request, token) {
  const bytes = String.fromCharCode(...new TextEncoder().encode(token)); // headers carry bytes
  return call("api/v1/actions", {
    method: "POST",
    headers: { Authorization: `Bearer ${bytes}`, "Content-Type": "application/json" },
    body: JSON.stringify(request),
  });
}

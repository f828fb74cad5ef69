// What the daemon's latest words mean for the page. The panels share these answers.

export const isLatched = (state) => state === "exceeded" || state === "indeterminate";

export const awaitsAck = (alarm) =>
  ["unacknowledged", "returned", "latched_unacknowledged"].includes(alarm.state);

export const isVerdict = (alarm) => /^(obe|sse)_/.test(alarm.kind);

export const canReset = (alarm) => alarm.state.startsWith("latched");

// The symbol and the colour of each condition of a sensor.
const LOOKS = {
  good: { tone: "normal" },
  waiting: { shape: "shelved", tone: "normal" },
  bypassed: { shape: "bypassed", tone: "bypassed" },
  degraded: { shape: "warning", tone: "warning" },
  unusable: { shape: "lost", tone: "warning" },
};

/** One sensor's condition now, and its share of the limit over the period that is shown. */
export function glance(feed, shown, id) {
  const [condition, ...faults] = feed.health.conditions[id] ?? ["waiting"];
  const [verdict, checks] = shown.event ? (shown.event.results[id] ?? []) : [null, feed.shares[id]];
  // A rule is exceeded when all its checks fail, so the least of their shares decides.
  const share = !checks || checks.includes(null) ? null : Math.min(...checks);
  const over = shown.event ? verdict === "exceeded" : share > 100; // a suspect signal proves nothing
  const undecided = verdict === "indeterminate";
  const alarming = (over && isLatched(shown.tone)) || (undecided && shown.tone === "indeterminate");
  return { condition, faults, ...LOOKS[condition], checks, share, over, undecided, alarming };
}

/** Whether too few voters would be left without this sensor. */
export function wouldBlind({ site, health }, id) {
  const voters = site.sensors.filter((sensor) => sensor.role === "free-field").map((sensor) => sensor.id);
  const left = voters.filter((other) => other !== id && ["good", "degraded"].includes(health.conditions[other]?.[0]));
  return voters.includes(id) && left.length < site.votes_needed;
}

export const isStale = (channel) => channel.faults.includes("stale");

/** The event that the banner is about. */
export function announced({ now, events }) {
  return [events.latest, events.held].find((event) => event?.event_id === now.obe.event_id);
}

/** The periods that the measures can cover. The first is the default. */
export const periods = ({ events }) => ["latest", "held"].filter((key) => events[key]).concat("live");

/** The shown sensor's measures over the chosen period, and the colour that they may take. */
export function measured(feed, wanted) {
  const period = periods(feed).includes(wanted) ? wanted : periods(feed)[0];
  if (period !== "live") {
    const event = feed.events[period];
    const tone = event === announced(feed) && feed.now.obe.state;
    const { components = [], jma, rules } = event.sensor ?? {};
    return { period, event, components, jma, rules, tone };
  }
  const fresh = new Set(feed.channels.filter((each) => !isStale(each)).map((each) => each.id));
  const components = (feed.live?.components ?? []).map((each) =>
    fresh.has(each.id) ? each : { id: each.id, vertical: each.vertical },
  );
  return { period, components, jma: fresh.size ? feed.live?.jma : null };
}

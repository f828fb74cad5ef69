// Says which period the panels under it cover, and offers the others.

import { button, h } from "../dom.js";
import { when } from "../format.js";
import { words } from "../language.js";
import { periods } from "../reading.js";

function name(feed, period) {
  if (period === "live") return words.periods.live(feed.live?.window_s ?? 60);
  return words.periods[feed.events[period].open ? "open" : period];
}

export function scope({ feed, shown, now, wholeSite }) {
  const { event } = shown;
  const facts = event
    ? [
        words.began(when(event.triggered_at ?? event.start, now)),
        words.outcomes[event.verdict],
        !event.open && words.notLive,
      ]
    : [words.isLive];
  const tabs = periods(feed).map((period) =>
    button("period", period, name(feed, period), {
      "aria-pressed": String(period === shown.period),
    }),
  );
  return [
    h("span", { class: "choice" }, tabs),
    h("span", { class: "facts" }, [!wholeSite && feed.sensor, ...facts].filter(Boolean).join(" · ")),
  ];
}

// Says which period the panels under it cover, and offers the others.

import { button, h } from "../dom.js";
import { figure, when } from "../format.js";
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
    event?.verdict_as_recorded && h("span", { class: "as-recorded" }, asRecorded(event, wholeSite)),
  ];
}

/** The site's verdict, and the shown sensor's largest values if any of its signal was removed. */
function asRecorded({ verdict_as_recorded: verdict, sensor }, wholeSite) {
  const components = (!wholeSite && sensor?.as_recorded?.components) || [];
  const largest = (key) => figure(Math.max(...components.map((each) => each[key])));
  const measures = components.length ? [`PGA ${largest("pga_g")} g`, `CAV ${largest("cav_std_gs")} g·s`] : [];
  return words.asRecorded([words.outcomes[verdict], ...measures].join(" · "));
}

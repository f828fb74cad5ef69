// Past events, with their reports and downloads.

import { eventAddress } from "../api.js";
import { button, empty, h, heading } from "../dom.js";
import { NONE, dayAndTime, figure } from "../format.js";
import { words } from "../language.js";
import { isVerdict } from "../reading.js";
import { symbol } from "../symbols.js";

export const PAGE = 10;

export function history({ feed, chosen }) {
  const title = heading(words.titles.history);
  if (!feed.history) return [title, empty(words.readingHistory)];
  const byId = new Map([...feed.history, ...chosen.older].map((event) => [event.event_id, event]));
  const events = [...byId.values()];
  if (!events.length) return [title, empty(words.noEvents)];
  const rows = events.map((event) => row(event, feed));
  if (events.length >= PAGE && !chosen.noOlder) {
    rows.push(h("li", {}, button("older", events.at(-1).event_id, words.older)));
  }
  return [title, h("ul", { class: "rows" }, rows)];
}

function row(event, feed) {
  const { event_id: id, verdict, files } = event;
  const link = (rest, text, attributes) =>
    h("a", { href: eventAddress(id, rest), ...attributes }, text);
  const save = (rest, text, name = "") => link(rest, text, { download: name });
  const measures = [
    `PGA ${figure(event.pga_g)} g`,
    `CAV ${figure(event.cav_std_gs)} g·s`,
    `JMA ${event.jma.class ?? NONE}`,
    event.sse && words.sse[event.sse.verdict],
    event.decided_by === "foundation" && words.flags.fallback,
    event.borderline && words.borderline,
    event.merged_into && words.merged,
  ];
  const { downloads } = words;
  const links = [
    files.includes("report.html")
      ? link("/files/report.html", downloads.report, { target: "_blank", class: "report" })
      : h("span", {}, downloads.noReport),
    save("/measures.csv", downloads.measures),
    save("/spectra.csv", downloads.spectra),
    save("", "JSON", `${id}.json`),
    files.length > 0 && save("/files.zip", downloads.files),
  ];
  // Colour is for what still needs someone; a verdict that has been reset is history.
  const standing = event.open || feed.alarms.some((a) => a.event_id === id && isVerdict(a));
  return h(
    "li",
    { class: "event", "data-key": id, "data-tone": standing ? verdict : "normal" },
    symbol(verdict),
    h("strong", {}, event.drill && `${words.drill} · `, words.outcomes[verdict]),
    h("time", { title: id }, dayAndTime(event.triggered_at ?? event.start)),
    h("p", {}, event.open ? words.periods.open : measures.filter(Boolean).join(" · ")),
    !event.open && h("p", { class: "links" }, links),
  );
}

// The alarm list, with what may be done to each alarm in its present state.

import { button, empty, h, heading } from "../dom.js";
import { when } from "../format.js";
import { translated, words } from "../language.js";
import { awaitsAck, canReset, isVerdict } from "../reading.js";
import { symbol } from "../symbols.js";

const MAX_ROWS = 100;
const TONES = {
  obe_exceeded: "exceeded",
  sse_exceeded: "exceeded",
  obe_indeterminate: "indeterminate",
  blind: "blind",
  sensor_bypassed: "bypassed",
};

export function alarmTitle({ kind, subject, event_id, drill }, { alarm_titles: titles }) {
  const title = [translated(titles[kind]), subject !== event_id && subject];
  return [drill && words.drill, ...title].filter(Boolean).join(" · ");
}

export function alarms({ feed, now }) {
  const shelved = feed.alarms.filter((alarm) => alarm.state === "shelved");
  const listed = feed.alarms; // the daemon has ranked them
  const waiting = listed.filter(awaitsAck).length;
  const counts = listed.length > 0 && words.alarmCounts(waiting, shelved.length);
  const rows = listed.slice(0, MAX_ROWS).map((alarm) => row(alarm, feed, now));
  if (listed.length > MAX_ROWS) rows.push(h("li", {}, words.more(listed.length - MAX_ROWS)));
  return [
    heading(
      words.titles.alarms,
      h("span", { class: "note" }, counts),
      waiting > 1 && button("ack", "all", words.ackAll),
    ),
    rows.length ? h("ul", { class: "rows" }, rows) : empty(words.noAlarms),
  ];
}

function row(alarm, feed, now) {
  const { id, state, last_action: last } = alarm;
  const shelved = state === "shelved";
  const tone = shelved ? "shelved" : (TONES[alarm.kind] ?? alarm.severity);
  const bypass = alarm.kind === "sensor_bypassed";
  const offered = {
    ack: awaitsAck(alarm),
    reset: canReset(alarm),
    shelve: !isVerdict(alarm) && !bypass && !shelved && alarm.active,
    unshelve: shelved,
    unbypass: bypass && alarm.active,
  };
  const buttons = Object.keys(offered)
    .filter((action) => offered[action])
    .map((action) => button(action, action === "unbypass" ? alarm.subject : id, words.actions[action]));
  const status = shelved
    ? words.shelvedUntil(when(alarm.shelved_until, now))
    : words.alarmStates[state];
  const text = translated(alarm.text).replace(`${alarm.subject}: `, ""); // the title has the subject
  const classes = ["alarm", awaitsAck(alarm) && "unacknowledged", !alarm.active && "returned"];
  return h(
    "li",
    { class: classes.filter(Boolean).join(" "), "data-key": id, "data-tone": tone },
    symbol(tone),
    h("strong", {}, alarmTitle(alarm, feed.site)),
    h("time", {}, when(alarm.raised_at, now)),
    h("p", { class: "text", title: text }, text),
    last &&
      h(
        "p",
        { class: "record" },
        last.verified && h("b", {}, `${words.dialog.verified} · `),
        words.acted(last.action, last.by, when(last.time, now)),
        last.reason && `: ${last.reason}`,
      ),
    h("footer", {}, h("span", { class: "state" }, status), buttons),
  );
}

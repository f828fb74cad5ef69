// Sensor health in words, the worst first.

import { button, h, heading } from "../dom.js";
import { NONE, channel, percent, span, when } from "../format.js";
import { translated, words } from "../language.js";
import { glance } from "../reading.js";
import { symbol } from "../symbols.js";

export function sensors({ feed, shown, now }) {
  const { total, usable, sensors: listed } = feed.health;
  const rows = listed.map((sensor) => row(sensor, glance(feed, shown, sensor.id), sensor.id === feed.sensor, now));
  if (total > listed.length) rows.push(h("li", {}, words.more(total - listed.length)));
  const test = feed.self_test;
  return [
    heading(words.titles.sensors, h("span", { class: "note" }, words.usable(usable, total))),
    h("ul", { class: "rows" }, rows),
    test && h("p", { class: "foot" }, words.selfTest(test.passed, when(test.time, now))),
  ];
}

function row(sensor, { condition, shape, tone, share }, shown, now) {
  const faults = sensor.channels
    .filter((each) => each.faults.length)
    .map((each) => `${channel(each.id)} ${each.faults.map((f) => words.faults[f]).join(", ")}`);
  const ages = sensor.channels.map((each) => each.data_age_s).filter((age) => age != null);
  const { bypass } = sensor;
  const texts = bypass
    ? [words.bypass(bypass, when(bypass.until, now)), ...faults]
    : sensor.problems.length
      ? sensor.problems.map(translated)
      : faults;
  const problems = texts.join(" · ");
  return h(
    "li",
    { class: "sensor", "data-key": sensor.id, "data-tone": tone },
    symbol(shape ?? "normal"),
    button("inspect", sensor.id, sensor.id, { class: "plain", "aria-pressed": String(shown) }),
    h("span", { class: "role" }, words.roles[sensor.role]),
    h("span", { class: condition }, words.conditions[condition]),
    h("span", { class: "share", title: words.shareNote }, percent(share)),
    h("span", { class: "age", title: words.dataAge }, ages.length ? span(Math.max(...ages)) : NONE),
    problems && h("p", {}, problems),
  );
}

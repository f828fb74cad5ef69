// JMA intensity, the peak, and what each rule makes of the event.

import { h, heading } from "../dom.js";
import { NONE, figure } from "../format.js";
import { translated, words } from "../language.js";
import { measured } from "../reading.js";

const CLASSES = ["0", "1", "2", "3", "4", "5-", "5+", "6-", "6+", "7"];

const spelt = (name) => name.replace("-", "−");

const row = (name, value, kind) => h("div", { class: kind }, h("dt", {}, name), h("dd", {}, value));

export function intensity({ feed, shown }) {
  const { components, rules } = shown;
  // Soon after another earthquake, an open event has no intensity of its own yet.
  const borrowed = shown.event?.open && !shown.jma?.class;
  const jma = borrowed ? measured(feed, "live").jma : shown.jma;
  const peaks = components.map((each) => each.pga_g).filter((g) => g != null);
  const atLeast = jma?.components < 3 ? "≥ " : "";
  const remark = borrowed
    ? words.periods.live(feed.live?.window_s ?? 60)
    : jma?.class && jma.intensity >= 0 && words.instrumental(jma.intensity.toFixed(1));
  const steps = CLASSES.map((name, index) =>
    h("i", { class: index <= CLASSES.indexOf(jma?.class) && "reached" }, spelt(name)),
  );
  const verdicts = Object.entries(rules ?? {}).map(([rule, { verdict }]) =>
    row(
      translated(feed.site.rule_labels[rule]),
      words.verdicts[verdict],
      rule === feed.site.rule && "deciding",
    ),
  );
  return [
    heading(words.titles.intensity),
    h(
      "div",
      { class: "intensity" },
      h("b", {}, jma?.class ? atLeast + spelt(jma.class) : NONE),
      h("span", {}, remark),
    ),
    h("div", { class: "steps", "aria-hidden": "true" }, steps),
    h(
      "dl",
      {},
      row("JMA a0", jma?.a0_gal == null ? NONE : `${atLeast}${figure(jma.a0_gal)} gal`),
      row("PGA", peaks.length ? `${figure(Math.max(...peaks))} g` : NONE),
    ),
    rules && h("dl", { class: "rules" }, verdicts),
  ];
}

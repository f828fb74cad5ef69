// Acceleration over the sliding window, on one scale for all components.

import { button, empty, h, heading } from "../dom.js";
import { channel, figure, short, span, when } from "../format.js";
import { words } from "../language.js";
import { box, label, linear, path, plot, rem, through } from "../plot.js";
import { isStale } from "../reading.js";
import { symbol } from "../symbols.js";

const OVER = "value over-lines";
const SCALES_G = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 2, 5, 10];

export function traces({ feed, chosen, now }, panel) {
  const { traces: data } = feed;
  const note = data && words.newestSample(when(data.end, now));
  const bypass = feed.health.bypasses[feed.sensor];
  const action = bypass ? "unbypass" : "bypass";
  return [
    heading(
      words.titles.traces,
      h("span", { class: "note" }, note),
      picker(feed, chosen),
      button(action, feed.sensor, words.actions[action]),
    ),
    bypass &&
      h(
        "p",
        { class: "bypass", "data-tone": "bypassed" },
        symbol("bypassed"),
        h("span", {}, words.bypass(bypass, when(bypass.until, now)), ` · ${words.notJudged}`),
        button("bypass", feed.sensor, words.renew),
      ),
    data?.components.length
      ? plot(panel, words.titles.traces, (width, height) => draw(feed, width, height))
      : empty(words.noData),
  ];
}

function picker({ site, sensor }, chosen) {
  const option = (value, text) =>
    h("option", { value, selected: value === (chosen.sensor ?? "") }, text);
  return h(
    "select",
    { "data-do": "sensor", "data-key": chosen.sensor, "aria-label": words.sensor },
    option("", chosen.sensor ? words.automatic : `${sensor} · ${words.automatic}`),
    site.sensors.map(({ id, role }) => option(id, `${id} · ${words.roles[role]}`)),
  );
}

const peak = ({ low_g, high_g }) => Math.max(0, ...[...low_g, ...high_g].map(Math.abs));

function draw({ traces: data, channels, site }, width, height) {
  const unit = rem();
  const [left, right, bottom] = [3.6 * unit, width - 1, height - 1.4 * unit];
  // Never so fine that the noise of a quiet day looks like shaking.
  const least_g = Math.max(site.trigger_g, ...data.components.map(peak));
  const scale_g = SCALES_G.find((each) => each >= least_g) ?? least_g;
  const x = linear(-data.window_s, 0, left, right);
  const ticks = [];
  for (let s = 0; s >= -data.window_s; s -= width > 36 * unit ? 10 : 20) ticks.push(s);

  const lanes = data.components.map((trace, index) => {
    const pitch = bottom / data.components.length;
    const [top, base] = [index * pitch + 1, (index + 1) * pitch - 0.25 * unit];
    const y = linear(-scale_g, scale_g, base, top);
    const health = channels.find((each) => each.id === trace.id);
    const stale = health && isStale(health);
    const faults = health?.faults.map((fault) => words.faults[fault]).join(", ");
    const silence = stale && (health.data_age_s > 0 ? words.silentFor(span(health.data_age_s)) : faults);
    const line = top + 0.85 * unit;
    return [
      box(stale ? "field stale" : "field", left, top, right, base),
      path("grid", ticks.map((s) => `M${x(s)} ${top}V${base}`).join("")),
      !stale && path("trace", envelope(trace, linear(0, trace.low_g.length - 1, left, right), y)),
      label(0, y(0), channel(trace.id), "start", "name"),
      label(left - 0.3 * unit, top + 0.45 * unit, `+${short(scale_g)}`, "end"),
      label(left - 0.3 * unit, base - 0.45 * unit, `−${short(scale_g)}`, "end"),
      stale
        ? label((left + right) / 2, y(0), silence, "middle", "name")
        : [
            label(left + 0.5 * unit, line, words.peak(figure(peak(trace))), "start", OVER),
            faults && label(right - 0.5 * unit, line, `▲ ${faults}`, "end", OVER),
          ],
    ];
  });
  const times = ticks.map((s) =>
    label(x(s), bottom + 0.7 * unit, s ? `−${-s}` : "0 s", s ? "middle" : "end"),
  );
  return [lanes, times];
}

/** One closed shape for each unbroken run, so that a gap stays a gap. */
function envelope({ low_g, high_g }, x, y) {
  const runs = [[]];
  low_g.forEach((low, index) => (low === null ? runs.push([]) : runs.at(-1).push(index)));
  const edge = (run, values) => run.map((index) => [x(index), y(values[index])]);
  return runs
    .filter((run) => run.length)
    .map((run) => `${through([...edge(run, high_g), ...edge(run, low_g).reverse()])}Z`)
    .join("");
}

// The response spectrum against the deciding rule's limit, horizontal beside vertical.

import { h, heading } from "../dom.js";
import { channel, short } from "../format.js";
import { words } from "../language.js";
import { box, label, logarithmic, path, plot, rem, through } from "../plot.js";

const [LOW_HZ, HIGH_HZ] = [0.5, 25];
const TICKS_HZ = [1, 2, 5, 10, 20];

export function spectrum({ feed, shown }, panel) {
  const check = shown.event?.sensor?.spectrum_check;
  const result = check === "exceeded" ? `▲ ${words.above}` : check === "not_exceeded" && words.within;
  return [
    heading(
      words.titles.spectrum,
      h("span", { class: "note" }, words.spectrumNote),
      h("span", { class: "limit-key" }, words.limit),
      h("span", { class: check === "exceeded" ? "result over" : "result" }, result),
    ),
    plot(panel, words.titles.spectrum, (width, height) => draw(shown, feed.limits, width, height)),
  ];
}

function curve({ spectrum }) {
  const points = spectrum?.frequency_hz.map((hz, index) => [hz, spectrum.psa_g[index]]) ?? [];
  return points.filter(([hz]) => hz >= LOW_HZ && hz <= HIGH_HZ);
}

function draw({ components }, limits, width, height) {
  const unit = rem();
  const [left, gap, top, bottom] = [3.4 * unit, 0.9 * unit, 1.5 * unit, height - 1.4 * unit];
  const peak_g = Math.max(0, ...components.flatMap(curve).map(([, g]) => g));
  const limit_g = Math.max(...[...limits.horizontal, ...limits.vertical].map(([, g]) => g));
  const lowest = peak_g ? Math.max(-5, Math.min(-2, Math.floor(Math.log10(peak_g / 3)))) : -2;
  const high_g = Math.max(1.3, 1.5 * peak_g, 1.5 * limit_g);
  const y = logarithmic(10 ** lowest, high_g, bottom, top);
  const decades = [];
  for (let power = lowest; 10 ** power <= high_g; power += 1) decades.push(10 ** power);

  const half = (width - 1 - left - gap) / 2;
  const sides = ["horizontal", "vertical"].map((direction, index) => {
    const from = left + index * (half + gap);
    const x = logarithmic(LOW_HZ, HIGH_HZ, from, from + half);
    const place = (points) => points.map(([hz, g]) => [x(hz), y(g)]);
    const own = components.filter((each) => each.vertical === (direction === "vertical"));
    const curves = own.map((each) => place(curve(each)));
    const limit = place(limits[direction]);
    const roomy = half > 14 * unit;
    const key = (each, n) => {
      const end = from + half - (own.length - 1 - n) * (roomy ? 4.4 : 3.4) * unit;
      const start = end - (roomy ? 3.9 : 3.1) * unit;
      const row = roomy ? top - 0.7 * unit : top + 0.7 * unit;
      return [
        path(`curve line-${n}`, `M${start} ${row}H${end - 2.3 * unit}`),
        label(end - 2.1 * unit, row, channel(each.id)),
      ];
    };
    return [
      box("field outside", from, top, from + half, bottom),
      box("band", x(1), top, x(10), bottom),
      path("grid", TICKS_HZ.map((hz) => `M${x(hz)} ${top}V${bottom}`).join("")),
      path("grid", decades.map((g) => `M${from} ${y(g)}h${half}`).join("")),
      curves.map((points) => path("excess", excess(points, limit))),
      path("limit", through(limit)),
      curves.map((points, n) => path(`curve line-${n}`, through(points))),
      path("bracket", `M${x(1)} ${bottom - 0.5 * unit}V${bottom}H${x(10)}v${-0.5 * unit}`),
      label(x(10 ** 0.5), bottom - 0.7 * unit, "1–10 Hz", "middle", "value over-lines"),
      label(from, top - 0.7 * unit, words[direction], "start", "name"),
      own.map(key),
      TICKS_HZ.filter((hz) => roomy || hz <= 10).map((hz) =>
        label(x(hz), bottom + 0.8 * unit, hz === 20 ? "20 Hz" : short(hz), "middle"),
      ),
    ];
  });
  return [sides, decades.map((g) => label(left - 0.3 * unit, y(g), short(g), "end"))];
}

/** The area between the limit and the curve, where the curve is the higher. */
function excess(points, limit) {
  if (points.length < 2) return "";
  const xs = [...points, ...limit].map(([x]) => x).sort((a, b) => a - b);
  const within = xs.filter((x) => x >= limit[0][0] && x <= limit.at(-1)[0]);
  const upper = within.map((x) => [x, Math.min(at(points, x), at(limit, x))]);
  return `${through([...upper, ...[...limit].reverse()])}Z`;
}

function at(points, x) {
  const next = points.findIndex(([each]) => each >= x);
  if (next < 1) return points.at(next)[1];
  const [[x0, y0], [x1, y1]] = points.slice(next - 1, next + 1);
  return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
}

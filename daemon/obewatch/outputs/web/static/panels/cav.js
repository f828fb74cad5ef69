// Each component's standardized CAV, as a column that rises toward the limit.

import { h, heading } from "../dom.js";
import { channel, figure, short } from "../format.js";
import { words } from "../language.js";
import { box, label, linear, path, plot, rem } from "../plot.js";

export function cav({ feed, shown }, panel) {
  const limit_gs = feed.limits.cav_gs;
  const over = shown.components.some((each) => each.cav_std_gs > limit_gs);
  const within = shown.event?.sensor?.cav_check === "not_exceeded" && words.within;
  return [
    heading(
      words.titles.cav,
      h("span", { class: "note" }, "g·s"),
      h("span", { class: over ? "result over" : "result" }, over ? `▲ ${words.above}` : within),
    ),
    plot(panel, words.titles.cav, (width, height) => draw(shown, limit_gs, width, height)),
  ];
}

function draw({ components }, limit_gs, width, height) {
  const unit = rem();
  const [left, top, bottom] = [2.8 * unit, 1.5 * unit, height - 1.4 * unit];
  // The scale is fixed, so that the limit is always at the same height.
  const y = linear(0, 1.5 * limit_gs, bottom, top);
  const pitch = (width - left) / Math.max(components.length, 1);
  const half = Math.min(0.3 * pitch, 1.3 * unit);
  const columns = components.map(({ id, cav_std_gs: value }, index) => {
    const middle = left + (index + 0.5) * pitch;
    const [from, to] = [middle - half, middle + half];
    const offScale = `M${middle} ${top + 0.3 * unit}l${0.5 * unit} ${0.7 * unit}h${-unit}z`;
    return [
      box("field", from, top, to, bottom),
      box(value > limit_gs ? "column over" : "column", from, y(value ?? 0), to, bottom),
      value > 1.5 * limit_gs && path("off-scale", offScale),
      label(middle, top - 0.7 * unit, figure(value, limit_gs), "middle", "reading"),
      label(middle, bottom + 0.8 * unit, channel(id), "middle", "name"),
    ];
  });
  return [
    columns,
    path("limit", `M${left} ${y(limit_gs)}H${width}`),
    label(left - 0.3 * unit, y(limit_gs) - 0.5 * unit, words.limit, "end", "value"),
    label(left - 0.3 * unit, y(limit_gs) + 0.5 * unit, short(limit_gs), "end", "value"),
    label(left - 0.3 * unit, bottom - 0.4 * unit, "0", "end"),
  ];
}

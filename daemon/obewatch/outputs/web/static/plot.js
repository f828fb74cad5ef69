// The little that the plots share. They are drawn in pixels, so that their text is never stretched.

import { h, svg } from "./dom.js";

export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

/** `draw` is given the size that the box had last time; the first frame after a change is empty. */
export function plot(panel, label, draw) {
  const { clientWidth: width = 0, clientHeight: height = 0 } = panel.querySelector(".plot") ?? {};
  const drawing = width > 0 && height > 0 && draw(width, height);
  return h("div", { class: "plot" }, svg("svg", { role: "img", "aria-label": label }, drawing));
}

export const linear = (low, high, from, to) => (value) =>
  from + ((Math.min(Math.max(value, low), high) - low) / (high - low)) * (to - from);

export function logarithmic(low, high, from, to) {
  const scale = linear(Math.log(low), Math.log(high), from, to);
  return (value) => scale(Math.log(value));
}

export const through = (points) =>
  points.map(([x, y], index) => `${index ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

export const path = (kind, d) => svg("path", { class: kind, d });

export const box = (kind, left, top, right, bottom) =>
  svg("rect", { class: kind, x: left, y: top, width: right - left, height: bottom - top });

export const label = (x, y, text, anchor = "start", kind = null) =>
  svg("text", { x, y, "text-anchor": anchor, class: kind }, text);

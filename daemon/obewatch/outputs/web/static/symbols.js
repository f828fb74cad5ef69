// A shape for each state, so that none is told by colour alone.

import { svg } from "./dom.js";

const CIRCLE = "M24 3a21 21 0 1 0 .01 0z";
const BANG = "M24 13v14M24 34v.5";

const SHAPES = {
  normal: [CIRCLE, "M14 25l7 7 13-15"],
  pending: [CIRCLE, "M9 24h6l4-11 6 22 4-15 2 4h8"],
  exceeded: ["M15 3h18l12 12v18L33 45H15L3 33V15z", BANG],
  indeterminate: ["M24 1l23 23-23 23L1 24z", "M18 19a6 6 0 1 1 9 5c-2 1-3 2-3 4M24 35v.5"],
  blind: ["M4 4h40v40H4z", "M10 24q14-16 28 0q-14 16-28 0zM12 36l24-24"],
  lost: ["M4 4h40v40H4z", "M15 15l18 18M33 15L15 33"],
  warning: ["M24 3l23 41H1z", "M24 18v11M24 36v.5"],
  muted: [CIRCLE, "M11 20v8h6l8 7V13l-8 7zM31 20l7 8M38 20l-7 8"],
  bypassed: ["M4 4h40v40H4z", "M9 31h8l14-14M33 31h6"],
  shelved: [CIRCLE, "M19 16v16M29 16v16"],
};
const ALIKE = { not_exceeded: "normal", critical: "exceeded", stalled: "lost", connecting: "lost" };

export function symbol(name) {
  const [body, mark] = SHAPES[ALIKE[name] ?? name];
  return svg(
    "svg",
    { class: "symbol", viewBox: "0 0 48 48", "aria-hidden": "true" },
    svg("path", { class: "body", d: body }),
    svg("path", { class: "mark", d: mark }),
  );
}

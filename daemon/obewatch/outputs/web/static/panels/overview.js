// Every sensor as a tile. A tile keeps its place, so that an operator learns where to look.

import { button, h, heading } from "../dom.js";
import { NONE, percent } from "../format.js";
import { translated, words } from "../language.js";
import { rem } from "../plot.js";
import { glance } from "../reading.js";
import { symbol } from "../symbols.js";

const ROLES = ["free-field", "foundation", "structure"];
const ROLE_HEADING_REM = 1.9;
const FULL_SCALE = 125; // percent in a whole bar, so that the limit is always at the same place

// The least width and height of a tile in rem, from the one that says most to the one that says least.
const SIZES = { large: [15, 8.5], medium: [8, 3.4], small: [4.6, 1.3] };
const MOST_IN_A_COLUMN = { large: 6, medium: 48, small: Infinity };
const ONE_COLUMN = matchMedia("(max-width: 1200px), (orientation: portrait)");

export function overview({ feed, shown }, panel) {
  const sensors = feed.site.sensors.map((sensor) => ({ ...sensor, ...glance(feed, shown, sensor.id) }));
  const groups = ROLES.map((role) => sensors.filter((sensor) => sensor.role === role));
  const present = groups.filter((group) => group.length);
  const { size, columns } = layout(present.map((group) => group.length), panel.querySelector(".tiles"));
  // Through the style object, as the page's policy forbids style attributes.
  panel.style.setProperty("--columns", columns);
  const name = size === "large" ? (id) => id : shortener(sensors);
  const tests = feed.site.checks[shown.event?.rule ?? feed.site.rule];
  const label = (test) => translated(feed.site.test_labels[test]).replace(/^the /, "");
  const labels = (id) => (feed.site.sensors.find((each) => each.id === id).checks ?? tests).map(label);
  const tiles = present.map((group) => [
    h("h3", {}, words.roles[group[0].role], h("span", { class: "note" }, group.length)),
    group.map((sensor) => tile(sensor, name(sensor.id), size, labels)),
  ]);
  panel.style.setProperty("--rows", present.map((group) => rowsOf(group.length, columns, size)).join(" "));
  return [
    heading(words.titles.overview, h("span", { class: "note" }, words.shareNote), counts(sensors)),
    h("div", { class: `tiles ${size}` }, tiles),
  ];
}

const rowsOf = (count, columns, size) =>
  `auto repeat(${Math.ceil(count / columns)}, minmax(${SIZES[size][1]}rem, ${1.7 * SIZES[size][1]}rem))`;

/** The largest tiles that all fit, in the fewest columns. If none do, the smallest scroll. */
function layout(counts, box) {
  const total = counts.reduce((sum, count) => sum + count, 0);
  if (ONE_COLUMN.matches || !box) {
    return { size: Object.keys(SIZES).find((size) => total <= MOST_IN_A_COLUMN[size]), columns: 1 };
  }
  const [width, height] = [box.offsetWidth / rem(), box.offsetHeight / rem() - counts.length * ROLE_HEADING_REM];
  let most = 1;
  for (const [size, [tileWidth, tileHeight]] of Object.entries(SIZES)) {
    most = Math.max(1, Math.floor(width / (tileWidth + 0.2)));
    for (let columns = Math.min(Math.ceil(most / 2), Math.max(2, ...counts)); columns <= most; columns += 1) {
      const rows = counts.reduce((sum, count) => sum + Math.ceil(count / columns), 0);
      if (rows * (tileHeight + 0.2) <= height) return { size, columns };
    }
  }
  return { size: "small", columns: most };
}

/** Names a sensor by its station, and by any other part of its id that is needed to tell it apart. */
function shortener(sensors) {
  const byStation = new Map();
  for (const parts of sensors.map(({ id }) => id.split("."))) {
    byStation.set(parts[1], [...(byStation.get(parts[1]) ?? []), parts]);
  }
  return (id) => {
    const parts = id.split(".");
    const differs = (part, index) => byStation.get(parts[1]).some((other) => other[index] !== part);
    return parts.filter((part, index) => part && (index === 1 || differs(part, index))).join(".");
  };
}

/** Two separate tallies of the same sensors: their result, and their health. This is the key to the symbols too. */
function counts(sensors) {
  const count = (shape, tone, text) => h("span", { "data-tone": tone }, shape && symbol(shape), text);
  const over = sensors.filter((sensor) => sensor.over);
  const tone = over.some((sensor) => sensor.alarming) ? "exceeded" : "normal";
  const conditions = Object.entries(words.conditions).map(([condition, text]) => {
    const matching = sensors.filter((sensor) => sensor.condition === condition);
    return matching.length > 0 && count(matching[0].shape, matching[0].tone, words.tally.some(matching.length, text));
  });
  return h(
    "span",
    { class: "counts" },
    over.length > 0 && count("exceeded", tone, words.tally.above(over.length, sensors.length)),
    h("span", { class: "note" }, words.tally.health),
    conditions,
  );
}

function tile(sensor, name, size, labels) {
  const { id, role, condition, shape, share, checks, over, alarming, undecided } = sensor;
  const faults = sensor.faults.map((fault) => words.faults[fault]).join(", ");
  const result = over ? words.above : undecided && words.verdicts.indeterminate;
  const state = [(condition !== "good" || !over) && words.conditions[condition], faults, result]
    .filter(Boolean)
    .join(" · ");
  const summary = [id, words.roles[role], state, percent(share)].join(" · ");
  const bars =
    size === "large"
      ? labels(id).map((label, index) => [
          h("span", { class: "check" }, label),
          bar(checks?.[index]),
          h("span", { class: "figure" }, percent(checks?.[index])),
        ])
      : bar(share);
  // A small tile has room for a symbol or a figure, but not both.
  const mark = shape ?? (over ? size !== "small" && "exceeded" : undecided && "indeterminate");
  const content = [
    h("span", { class: "name" }, mark && symbol(mark), name),
    h("b", {}, size === "small" ? !mark && (share ?? NONE) : percent(share)),
    size !== "small" && h("span", { class: "state" }, state),
    h("span", { class: "bars" }, bars),
  ];
  return button("inspect", id, content, {
    class: ["tile", condition, alarming && "alarming", (mark || over) && "marked"].filter(Boolean).join(" "),
    "data-tone": alarming ? (over ? "exceeded" : "indeterminate") : sensor.tone,
    title: summary,
    "aria-label": summary,
  });
}

const bar = (share) =>
  h("progress", { max: FULL_SCALE, value: Math.min(share ?? 0, FULL_SCALE), "aria-hidden": "true" });

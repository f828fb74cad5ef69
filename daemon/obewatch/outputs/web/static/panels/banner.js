// The verdict, for someone across the room.

import { button, h } from "../dom.js";
import { countdown, span, when, whenAndAge } from "../format.js";
import { translated, words } from "../language.js";
import { announced, awaitsAck, canReset, isLatched } from "../reading.js";
import { symbol } from "../symbols.js";

const MAX_REASONS = 3;

function verdict(state, drill, lead, details, headline = words.states[state]) {
  const title = [drill && h("span", { class: "drill-tag" }, words.drill), headline];
  return [
    symbol(state),
    h(
      "div",
      { class: "verdict" },
      h("h1", { "aria-live": "assertive" }, title),
      h("p", { class: "lead" }, lead),
      h("ul", {}, details.filter(Boolean).map((text) => h("li", {}, text))),
    ),
  ];
}

export function banner(feed, now, horn) {
  const { obe } = feed.now;
  const own = feed.alarms.find(
    (alarm) =>
      alarm.kind === (obe.state === "blind" ? "blind" : `obe_${obe.state}`) &&
      (obe.state === "blind" || alarm.event_id === obe.event_id),
  );
  const cleared = obe.state === "normal" && justCleared(feed, now);
  const headline = words.states[cleared ? "cleared" : obe.state];
  return [
    verdict(obe.state, obe.drill, lead(feed, now), details(feed), headline),
    h("div", { class: "flags" }, flags(feed, own), mutedFlag(horn)),
    h("div", { class: "aside" }, deadline(obe, now), procedure(obe, feed.site), own && controls(own)),
  ];
}

const flag = (tone, text, shape = tone) => h("span", { "data-tone": tone }, symbol(shape), text);

const mutedFlag = ({ calling, muted }) => calling && muted && flag("critical", words.horn.unheard, "muted");

function procedure(obe, { procedure_url: href }) {
  const attributes = { class: "procedure", href, target: "_blank", rel: "noopener noreferrer" };
  return isLatched(obe.state) && href && h("a", attributes, words.procedure);
}

/** Someone who has just felt an earthquake needs more than the word "normal". */
function justCleared({ history, site }, now) {
  const since = now - site.deadline_h * 3600 * 1000;
  const recent = (history ?? []).filter((event) => new Date(event.end) > since);
  return recent.length > 0 && recent.every((event) => event.verdict === "not_exceeded");
}

export function lostBanner(trouble, heard, site, now, horn) {
  const details = heard && [
    words.lastKnown(whenAndAge(heard.s * 1000, now), words.states[heard.obe.state]),
    heard.obe.deadline && `${words.deadline.title}: ${when(heard.obe.deadline, now)}`,
  ];
  const silence = horn.calling && button("silence", "", words.horn.silence);
  return [
    verdict(trouble, heard?.obe.drill, words.leads[trouble], details ?? []),
    h("div", { class: "flags" }, mutedFlag(horn)),
    h("div", { class: "aside" }, heard && procedure(heard.obe, site), silence),
  ];
}

function lead(feed, now) {
  const { state, triggered_at, exceeded_at } = feed.now.obe;
  const { leads } = words;
  if (state === "blind") return leads.blind;
  if (state !== "normal") {
    const time = exceeded_at ?? triggered_at;
    return leads[state](time ? whenAndAge(time, now) : "");
  }
  const last = feed.events.latest;
  if (!last || last.open) return leads.normal;
  const time = whenAndAge(last.triggered_at ?? last.start, now);
  return leads.last(time, words.outcomes[last.verdict], isLatched(last.verdict));
}

function details(feed) {
  const { state } = feed.now.obe;
  const usable = words.usable(feed.health.usable, feed.health.total);
  if (state === "normal" || state === "blind") return [usable];
  const event = announced(feed);
  if (event?.verdict === state) return event.reasons.slice(0, MAX_REASONS).map(translated);
  return [state === "indeterminate" && event?.verdict === "not_exceeded" && words.settled];
}

/** What the headline would otherwise hide. */
function flags({ now: { obe }, events, alarms, health }, own) {
  const waiting = alarms.filter(awaitsAck);
  const failed = alarms.some((alarm) => alarm.kind === "self_test" && alarm.active);
  const bypassed = Object.keys(health.bypasses);
  const shaking = events.latest?.open;
  const another = shaking && events.latest.event_id !== obe.event_id;
  const fallback = alarms.some((alarm) => alarm.kind === "on_fallback" && alarm.active);
  return [
    sseFlag(obe, events, alarms),
    fallback && flag("warning", words.flags.fallback),
    obe.blind && obe.state !== "blind" && flag("blind", words.flags.blind),
    isLatched(obe.state) && another && flag("pending", words.flags.another),
    obe.state === "blind" && shaking && flag("pending", words.periods.open),
    bypassed.length > 0 && flag("bypassed", words.flags.bypassed(bypassed)),
    failed && flag("critical", words.flags.selfTest),
    waiting.some((alarm) => alarm !== own) && flag("warning", words.flags.alarms(waiting.length)),
  ];
}

/** The SSE's latched alarm, or else its verdict on the earthquake that has latched the OBE's. */
function sseFlag(obe, events, alarms) {
  const alarm = alarms.find(({ kind, active }) => kind === "sse_exceeded" && active);
  const id = alarm ? alarm.event_id : isLatched(obe.state) && obe.event_id;
  const sse = [events.latest, events.held].find((event) => event?.event_id === id)?.sse;
  if (alarm) {
    const bands = (sse?.bands ?? []).map((band) => translated(band).replaceAll(" ", "\u00a0")).join(", ");
    return flag("exceeded", [words.sse.exceeded, bands].filter(Boolean).join(": "));
  }
  return sse && flag(sse.verdict === "not_exceeded" ? "normal" : sse.verdict, words.sse[sse.verdict], sse.verdict);
}

function deadline(obe, now) {
  if (!obe.deadline) return null;
  const text = words.deadline;
  const left_s = (new Date(obe.deadline) - now) / 1000;
  const due = when(obe.deadline, now);
  return h(
    "div",
    { class: "deadline", role: "timer" },
    h("span", {}, left_s > 0 ? text.left : text.title),
    h("b", {}, left_s > 0 ? countdown(left_s) : text.overdue),
    h("span", {}, left_s > 0 ? text.due(due) : text.passed(span(-left_s), due)),
  );
}

function controls(alarm) {
  const { actions } = words;
  if (awaitsAck(alarm)) return button("ack", alarm.id, actions.ack, { class: "unacknowledged" });
  return h(
    "div",
    { class: "handled" },
    h("span", {}, words.alarmStates[alarm.state]),
    canReset(alarm) && button("reset", alarm.id, actions.reset),
  );
}

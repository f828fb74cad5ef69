// Holds what the daemon last said and what the operator chose, and draws the page from them.

import { eventsBefore } from "./api.js";
import { ask, dismiss, signIn } from "./dialog.js";
import { empty, heading, update } from "./dom.js";
import { silence, sound, testHorn, watchMuting } from "./horn.js";
import { speak, words } from "./language.js";
import { connect } from "./link.js";
import { chosenLanguage, operator, takeTokenFromAddress, token } from "./memory.js";
import { alarmTitle, alarms } from "./panels/alarms.js";
import { banner, lostBanner } from "./panels/banner.js";
import { cav } from "./panels/cav.js";
import { header } from "./panels/header.js";
import { PAGE, history } from "./panels/history.js";
import { intensity } from "./panels/intensity.js";
import { overview } from "./panels/overview.js";
import { scope } from "./panels/scope.js";
import { sensors } from "./panels/sensors.js";
import { spectrum } from "./panels/spectrum.js";
import { traces } from "./panels/traces.js";
import { measured, wouldBlind } from "./reading.js";

const SHARED = { scope, alarms, sensors, history };
const PANELS = { site: { overview, ...SHARED }, sensor: { traces, spectrum, cav, intensity, ...SHARED } };
const FEW_SENSORS = 4; // the list beside one sensor's plots shows this many at a glance

const feed = {};
const asked = new URLSearchParams(location.search).get("view");
const chosen = { view: Object.hasOwn(PANELS, asked) ? asked : null, sensor: null, period: null, older: [], noOlder: false };
let trouble = "connecting"; // or "lost", or "stalled"; null while all is current
let heard = null; // the last thing known to be current
let daemonAheadMs = 0;

const element = (id) => document.getElementById(id);

function draw() {
  const horn = sound(feed.alarms ?? [], trouble); // first, as a fault in drawing must not stop it
  const viewName = chosen.view ?? (feed.site?.sensors.length > FEW_SENSORS ? "site" : "sensor");
  const now = Date.now() + daemonAheadMs;
  const state = trouble ?? feed.now.obe.state;
  const obe = feed.now?.obe;
  Object.assign(document.body.dataset, { state, view: viewName });
  document.body.classList.toggle("out-of-date", Boolean(trouble));
  document.body.classList.toggle("drilling", Boolean(obe?.drill));
  document.title = [obe?.drill && words.drill, words.states[state], obe?.site ?? "obewatch"]
    .filter(Boolean)
    .join(" · ");
  element("drill").hidden = !obe?.drill;
  update(element("drill"), words.drillNotice);
  update(element("header"), header(obe, now, viewName, horn));
  const verdict = trouble ? lostBanner(trouble, heard, feed.site, now, horn) : banner(feed, now, horn);
  update(element("banner"), verdict);
  element("banner").style.setProperty("--letters", document.querySelector("h1").textContent.length);

  const wholeSite = viewName === "site";
  const view = trouble ? null : { feed, chosen, now, wholeSite, shown: measured(feed, chosen.period) };
  for (const [id, panel] of Object.entries({ ...PANELS.site, ...PANELS.sensor })) {
    const title = words.titles[id];
    const blank = title && [heading(title), empty(words.notCurrent)];
    update(element(id), view && id in PANELS[viewName] ? panel(view, element(id)) : blank);
  }
  document.querySelector(".measures").dataset.tone = view?.shown.tone || "";
}

function onFrame(frame) {
  if (feed.site && frame.site && frame.site.version !== feed.site.version) location.reload();
  // A new earthquake takes the panels back from whatever was being looked at.
  if (frame.events && frame.events.latest?.event_id !== feed.events?.latest?.event_id) {
    Object.assign(chosen, { period: null, older: [], noOlder: false });
  }
  Object.assign(feed, frame);
  daemonAheadMs = feed.now.s * 1000 - Date.now();
  trouble = feed.now.alive ? null : "stalled";
  if (!trouble) heard = feed.now;
  draw();
}

function onLoss() {
  trouble = "lost";
  signIn();
  draw();
}

function action(name) {
  return (target) => {
    const alarm = feed.alarms.find((each) => each.id === target);
    ask(name, target, alarm ? alarmTitle(alarm, feed.site) : words.allAlarms);
  };
}

const COMMANDS = {
  ack: action("ack"),
  reset: action("reset"),
  shelve: action("shelve"),
  unshelve: action("unshelve"),
  bypass(id) {
    Object.assign(chosen, { sensor: id, period: "live" }); // where the technician's test will show
    ask("bypass", id, id, wouldBlind(feed, id) && words.dialog.wouldBlind);
  },
  unbypass: (id) => ask("unbypass", id, id),
  dismiss,
  sensor: (id) => (chosen.sensor = id || null),
  inspect(id) {
    Object.assign(chosen, { sensor: id, view: "sensor" });
    if (feed.health.bypasses[id]) chosen.period = "live";
  },
  view: (name) => (chosen.view = name),
  silence,
  testHorn,
  period: (period) => (chosen.period = period),
  language(code) {
    chosenLanguage.set(code);
    speak(code);
  },
  lock() {
    token.set(null);
    operator.set(null);
  },
  async older(eventId) {
    const { status, body } = await eventsBefore(eventId, PAGE);
    if (status !== 200) return;
    chosen.older.push(...body);
    chosen.noOlder = body.length < PAGE;
  },
};

async function obey(command, value) {
  await COMMANDS[command](value);
  draw();
}

document.addEventListener("click", ({ target }) => {
  const pressed = target.closest("button[data-do]");
  if (pressed) obey(pressed.dataset.do, pressed.dataset.key);
});
document.addEventListener("change", ({ target }) => {
  if (target.dataset.do) obey(target.dataset.do, target.value);
});
addEventListener("resize", draw);
addEventListener("hashchange", takeTokenFromAddress);
setInterval(() => trouble && draw(), 1000);

takeTokenFromAddress();
watchMuting(draw);
draw();
signIn().finally(() => connect({ wanted: () => chosen.sensor, onFrame, onLoss }));

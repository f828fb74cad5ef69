// The horn. Each sound is a loop that the audio thread repeats, as a hidden tab's timers are slowed.

import { awaitsAck } from "./reading.js";

const LOSS_GRACE_MS = 10000; // a restart of the daemon sounds no horn
const TEST_MS = 2000;
const RAMP_S = 0.01; // or each note would begin and end with a click

// Each note is a pitch in Hz, or 0 for a rest, and a length in seconds.
const SOUNDS = {
  alarm: [[880, 0.25], [660, 0.25], [880, 0.25], [660, 0.25], [0, 0.5]],
  loss: [[440, 0.6], [0, 1.4]],
};

const off = new URLSearchParams(location.search).get("horn") === "off";
const audio = off || !window.AudioContext ? null : new AudioContext();
let playing = { name: null, source: null };
let troubleSinceMs = null;
let silenced = false;
let testUntilMs = 0;

function render(notes) {
  const rate = audio.sampleRate;
  const samples = notes.flatMap(([hz, length_s]) =>
    Array.from({ length: Math.round(length_s * rate) }, (_, index) => {
      const [time_s, phase] = [index / rate, (2 * Math.PI * hz * index) / rate];
      const loudness = Math.min(1, time_s / RAMP_S, (length_s - time_s) / RAMP_S);
      return 0.7 * loudness * (Math.sin(phase) + Math.sin(3 * phase) / 3);
    }),
  );
  const buffer = audio.createBuffer(1, samples.length, rate);
  buffer.getChannelData(0).set(samples);
  return buffer;
}

function play(name) {
  if (!audio || name === playing.name) return;
  playing.source?.stop();
  const source = name && new AudioBufferSourceNode(audio, { buffer: render(SOUNDS[name]), loop: true });
  source?.connect(audio.destination);
  source?.start();
  playing = { name, source };
}

/** Sound what the last known alarms and the link call for, and say what the page should show. */
export function sound(alarms, trouble) {
  const nowMs = performance.now();
  troubleSinceMs = trouble ? (troubleSinceMs ?? nowMs) : null;
  silenced &&= Boolean(trouble);
  const critical = alarms.some((alarm) => alarm.severity === "critical" && awaitsAck(alarm));
  const lost = trouble && nowMs - troubleSinceMs >= LOSS_GRACE_MS;
  const cause = silenced ? null : critical ? "alarm" : lost ? "loss" : null;
  play(cause ?? (nowMs < testUntilMs ? "alarm" : null));
  return { off, muted: !off && audio?.state !== "running", calling: !off && Boolean(cause) };
}

/** Nothing can be acknowledged without the daemon. This lasts until the daemon is back. */
export const silence = () => (silenced = true);

export const testHorn = () => (testUntilMs = performance.now() + TEST_MS);

/** A browser allows sound only after a click or a key, and may take that back. */
export function watchMuting(onChange) {
  audio?.addEventListener("statechange", onChange);
  for (const gesture of ["click", "keydown"]) {
    addEventListener(gesture, () => audio?.state !== "running" && audio?.resume());
  }
}

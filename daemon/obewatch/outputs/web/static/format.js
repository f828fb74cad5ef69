// Numbers and times as text. Times are in the browser's zone, which the header names.

import { words } from "./language.js";

export const NONE = "—";

const two = (number) => String(number).padStart(2, "0");

/** Three digits, or as many more as it takes to differ from the limit. */
export function figure(value, limit) {
  if (value == null) return NONE;
  if (value === 0) return "0";
  if (value < 0.001) return value < 0.00001 ? "<0.00001" : value.toFixed(5);
  if (value >= 1000) return value.toFixed(0);
  let digits = 3;
  while (digits < 8 && value !== limit && value.toPrecision(digits) === limit?.toPrecision(digits)) {
    digits += 1;
  }
  return value.toPrecision(digits);
}

export const short = (value) => String(Number(value.toPrecision(3)));

export const percent = (share) => (share == null ? NONE : `${share} %`);

export const channel = (id) => id.split(".").at(-1);

export function timeOfDay(time) {
  const date = new Date(time);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
}

export function day(time) {
  const date = new Date(time);
  return [date.getFullYear(), date.getMonth() + 1, date.getDate()].map(two).join("-");
}

export const dayAndTime = (time) => `${day(time)} ${timeOfDay(time)}`;

/** With the date, unless it is today's. */
export const when = (time, now) => (day(time) === day(now) ? timeOfDay(time) : dayAndTime(time));

export function zone(time) {
  const minutes = -new Date(time).getTimezoneOffset();
  const size = Math.abs(minutes);
  const offset = `${Math.floor(size / 60)}${size % 60 ? `:${two(size % 60)}` : ""}`;
  return minutes ? `UTC${minutes > 0 ? "+" : "−"}${offset}` : "UTC";
}

export function countdown(seconds) {
  const whole = Math.floor(seconds);
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

/** A length of time, no finer than it deserves. */
export function span(seconds) {
  const { s, min, h, days, years } = words.units;
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (minutes < 1) return s(Math.max(0, Math.floor(seconds)));
  if (hours < 1) return min(minutes);
  if (hours < 48) return minutes % 60 ? `${h(hours)} ${min(minutes % 60)}` : h(hours);
  return hours < 24 * 731 ? days(Math.floor(hours / 24)) : years(Math.floor(hours / 24 / 365.25));
}

/** Records replayed faster than life run ahead of the clock, and have no age. */
export function whenAndAge(time, now) {
  const age_s = (now - new Date(time)) / 1000;
  return age_s < 0 ? when(time, now) : `${when(time, now)} (${words.ago(span(age_s))})`;
}

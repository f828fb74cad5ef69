import { button, h } from "../dom.js";
import { day, timeOfDay, zone } from "../format.js";
import { LANGUAGES, words } from "../language.js";
import { token } from "../memory.js";

export function header(obe, now) {
  const languages = Object.entries(LANGUAGES).map(([code, each]) =>
    button("language", code, each.name, { lang: code, "aria-pressed": String(each === words) }),
  );
  return [
    h("strong", { class: "site" }, obe?.site ?? "obewatch"),
    h("span", { class: "about" }, words.product, obe && ` · ${words.instance(obe.instance)}`),
    h("span", { class: "clock" }, `${day(now)} `, h("b", {}, timeOfDay(now)), ` ${zone(now)}`),
    h("span", { class: "choice" }, languages),
    token.get() && button("lock", "", words.lock, { title: words.lockHint }),
  ];
}

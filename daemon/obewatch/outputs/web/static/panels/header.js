import { button, h } from "../dom.js";
import { day, timeOfDay, zone } from "../format.js";
import { LANGUAGES, words } from "../language.js";
import { token } from "../memory.js";
import { symbol } from "../symbols.js";

function hornControl({ off, muted }) {
  if (off) return h("span", { class: "horn off" }, words.horn.off);
  const hint = muted && words.horn.mutedHint;
  const attributes = { class: muted ? "horn muted" : "horn", title: hint };
  return button("testHorn", "", [muted && symbol("muted"), words.horn[muted ? "muted" : "test"]], attributes);
}

export function header(obe, now, view, horn) {
  const views = Object.entries(words.views).map(([name, text]) =>
    button("view", name, text, { "aria-pressed": String(name === view) }),
  );
  const languages = Object.entries(LANGUAGES).map(([code, each]) =>
    button("language", code, each.name, { lang: code, "aria-pressed": String(each === words) }),
  );
  return [
    h("strong", { class: "site" }, obe?.site ?? "obewatch"),
    h("span", { class: "about" }, words.product, obe && ` · ${words.instance(obe.instance)}`),
    h("span", { class: "clock" }, `${day(now)} `, h("b", {}, timeOfDay(now)), ` ${zone(now)}`),
    hornControl(horn),
    h("span", { class: "choice" }, views),
    h("span", { class: "choice" }, languages),
    token.get() && button("lock", "", words.lock, { title: words.lockHint }),
  ];
}

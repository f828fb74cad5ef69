// Asks who, why and for how long, then sends an operator's action.

import { act } from "./api.js";
import { button, h } from "./dom.js";
import { span } from "./format.js";
import { words } from "./language.js";
import { operator, token } from "./memory.js";

const SHELVE_MINUTES = [15, 60, 240, 480, 1440, 10080];

const dialog = document.getElementById("dialog");

const field = (label, control) => h("label", {}, h("span", {}, label), control);

export const dismiss = () => dialog.close();

export function ask(action, target, description) {
  const text = words.dialog;
  const explained = action === "reset" || action === "shelve";
  const lengths = SHELVE_MINUTES.map((value) =>
    h("option", { value, selected: value === 60 }, span(value * 60)),
  );
  const name = { name: "by", required: true, maxlength: 64, value: operator.get() };
  const secret = field(text.token, h("input", { name: "token", type: "password", required: true }));
  const problem = h("p", { class: "problem", role: "alert" });
  const confirm = h("button", { class: "primary" }, words.actions[action]);
  const form = h(
    "form",
    { autocomplete: "off" },
    h("h2", { id: "dialog-title" }, `${words.actions[action]}: ${description}`),
    h("p", {}, text.effects[action]),
    field(text.name, h("input", name)),
    field(
      explained ? text.reason : text.note,
      h("input", { name: "reason", required: explained, maxlength: 500 }),
    ),
    action === "shelve" && field(text.length, h("select", { name: "minutes" }, lengths)),
    !token.get() && secret,
    problem,
    h("footer", {}, button("dismiss", "", text.cancel), confirm),
  );

  form.onsubmit = async (event) => {
    event.preventDefault();
    const { token: typed, minutes, ...said } = Object.fromEntries(new FormData(form));
    const offered = typed?.trim() ?? token.get();
    confirm.disabled = true;
    const request = { action, target, ...said, minutes: minutes && Number(minutes) };
    const { status, body } = await act(request, offered);
    confirm.disabled = false;
    if (status === 200) {
      token.set(offered);
      operator.set(said.by);
      if (form.isConnected) dismiss();
    } else if (status === 401) {
      token.set(null);
      problem.before(secret);
      problem.textContent = text.wrongToken;
      form.elements.token.select();
    } else {
      problem.textContent = status ? text.refused(body.error) : text.noAnswer;
    }
  };

  dialog.replaceChildren(form);
  dialog.showModal();
  if (operator.get()) form.elements.reason.focus();
}

dialog.onclose = () => dialog.open || dialog.replaceChildren(); // leave no token in a field

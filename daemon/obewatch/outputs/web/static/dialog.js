// Asks who, why and for how long, then sends an operator's action. Where reading needs a token,
// it asks for that too.

import { act, session } from "./api.js";
import { button, h } from "./dom.js";
import { span } from "./format.js";
import { words } from "./language.js";
import { operator, token } from "./memory.js";

const MINUTES = [15, 60, 240, 480, 1440, 10080];
const ASK_AGAIN_MS = 15000; // after Cancel, so that the rest of the page can be used

const dialog = document.getElementById("dialog");

const field = (label, control) => h("label", {}, h("span", {}, label), control);

const tokenField = () =>
  field(words.dialog.token, h("input", { name: "token", type: "password", required: true }));

let known = {}; // what the daemon last said of a token, with that token
let askFromMs = 0;

export const dismiss = () => dialog.close();

async function identify(offered) {
  const { status, body } = await session(offered);
  if (status === 200) known = { ...body, token: offered };
  return status;
}

/** Show the daemon this tab's token, and ask for one if the page may not read without. */
export async function signIn() {
  const refused = (await identify(token.get())) === 401;
  if (!refused && dialog.querySelector("#sign-in")) dismiss(); // another tab has signed in
  if (!refused || dialog.open || performance.now() < askFromMs) return;
  const text = words.dialog;
  const problem = h("p", { class: "problem", role: "alert" });
  const confirm = h("button", { class: "primary" }, text.signIn);
  const form = h(
    "form",
    { id: "sign-in", autocomplete: "off" },
    h("h2", { id: "dialog-title" }, text.signIn),
    h("p", {}, text.needsToken),
    tokenField(),
    problem,
    h("footer", {}, button("dismiss", "", text.cancel), confirm),
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    const offered = form.elements.token.value.trim();
    const status = await identify(offered);
    if (status === 200) {
      token.set(known.may_act ? offered : null);
      if (form.isConnected) dismiss();
    } else {
      problem.textContent = status ? text.wrongToken : text.noAnswer;
    }
  };
  dialog.replaceChildren(form);
  dialog.showModal();
  dialog.addEventListener("close", () => (askFromMs = performance.now() + ASK_AGAIN_MS), {
    once: true,
  });
}

export function ask(action, target, description, warning) {
  const text = words.dialog;
  const timed = action === "shelve" || action === "bypass";
  const explained = timed || action === "reset";
  const lengths = MINUTES.map((value) =>
    h("option", { value, selected: value === 60 }, span(value * 60)),
  );
  const verified = known.token === token.get() && known.name;
  const value = verified || operator.get();
  const name = h("input", { name: "by", required: !known.has_operators, maxlength: 64, value });
  name.readOnly = Boolean(verified);
  const secret = tokenField();
  const problem = h("p", { class: "problem", role: "alert" });
  const confirm = h("button", { class: "primary" }, words.actions[action]);
  const form = h(
    "form",
    { autocomplete: "off" },
    h("h2", { id: "dialog-title" }, `${words.actions[action]}: ${description}`),
    h("p", {}, text.effects[action]),
    warning && h("p", { class: "problem" }, warning),
    field(known.has_operators && !verified ? text.nameIfShared : text.name, name),
    field(
      explained ? text.reason : text.note,
      h("input", { name: "reason", required: explained, maxlength: 500 }),
    ),
    timed && field(text.length, h("select", { name: "minutes" }, lengths)),
    !token.get() && secret,
    problem,
    h("footer", {}, button("dismiss", "", text.cancel), confirm),
  );

  form.onsubmit = async (event) => {
    event.preventDefault();
    const { token: typed, minutes, by, reason } = Object.fromEntries(new FormData(form));
    const offered = typed?.trim() ?? token.get();
    confirm.disabled = true;
    const request = { action, target, by: by || null, reason, minutes: minutes && Number(minutes) };
    const { status, body } = await act(request, offered);
    confirm.disabled = false;
    if (status === 200) {
      token.set(offered);
      await identify(offered);
      operator.set(known.name ? null : by);
      if (form.isConnected) dismiss();
    } else if (status === 401 || status === 403) {
      // Someone who has the permission can type their own token into the same dialog.
      if (status === 401) token.set(null);
      if (name.readOnly) Object.assign(name, { readOnly: false, value: "" });
      problem.before(secret);
      problem.textContent = status === 401 ? text.wrongToken : text.refused(body.error);
      form.elements.token.select();
    } else {
      problem.textContent = status ? text.refused(body.error) : text.noAnswer;
    }
  };

  dialog.replaceChildren(form);
  dialog.showModal();
  if (value) form.elements.reason.focus();
}

dialog.onclose = () => dialog.open || dialog.replaceChildren(); // leave no token in a field

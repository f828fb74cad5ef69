// What the browser remembers. A kiosk may forbid storage; the page then forgets on reloading.

function remembered(storage, name) {
  const key = `obewatch.${name}`;
  let value = null;
  try {
    value = window[storage].getItem(key);
  } catch {}
  return {
    get: () => value,
    set(next) {
      value = next;
      try {
        if (next === null) window[storage].removeItem(key);
        else window[storage].setItem(key, next);
      } catch {}
    },
  };
}

export const token = remembered("sessionStorage", "token");
export const operator = remembered("sessionStorage", "operator");
export const chosenLanguage = remembered("localStorage", "language");

/** Take `#token=...` out of the address bar. */
export function takeTokenFromAddress() {
  const given = location.hash.match(/^#token=(.+)$/)?.[1];
  if (!given) return;
  history.replaceState(null, "", location.pathname + location.search);
  try {
    token.set(decodeURIComponent(given));
  } catch {
    token.set(given);
  }
}

// The language in use. `words` is a live binding: importers see each change.

import { chosenLanguage } from "./memory.js";
import { SITE_LANGUAGE } from "./words/catalogue.js";
import en from "./words/en.js";
import ko from "./words/ko.js";

export const LANGUAGES = { en, ko };
export let words = en;

// The daemon gives its labels and its sentences in every language.
export const translated = (label) => label[document.documentElement.lang] ?? label.en;

export function speak(code) {
  if (!Object.hasOwn(LANGUAGES, code)) return;
  words = LANGUAGES[code];
  document.documentElement.lang = code;
}

speak(navigator.language.slice(0, 2));
speak(SITE_LANGUAGE);
speak(chosenLanguage.get());
speak(new URLSearchParams(location.search).get("lang"));

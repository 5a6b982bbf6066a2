// Light or dark: the system's choice, until the visitor makes another.

import { kept } from "../lib/browser.js";
import { byId } from "../lib/dom.js";
import { Observable } from "../lib/observe.js";

export const theme = new Observable();

export function mountTheme() {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: light)");
  /** @param {string | null} choice */
  const apply = (choice) => {
    root.dataset.theme = choice ?? (system.matches ? "light" : "dark");
    theme.changed();
  };
  system.addEventListener("change", () => apply(kept.read("theme")));
  byId("theme").addEventListener("click", () => {
    const choice = root.dataset.theme === "light" ? "dark" : "light";
    kept.write("theme", choice);
    apply(choice);
  });
  apply(kept.read("theme"));
}

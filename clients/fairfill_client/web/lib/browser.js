// What the browser offers, in forms that also work over plain HTTP and with storage turned off.

import { button, el, write } from "./dom.js";

/** @param {number} bytes */
export function randomHex(bytes) {
  const random = crypto.getRandomValues(new Uint8Array(bytes));
  return [...random].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** @param {() => Storage} storage */
const guarded = (storage) => ({
  /** @param {string} name @returns {any} */
  read(name) {
    try {
      return JSON.parse(storage().getItem(`fairfill.${name}`) ?? "null");
    } catch {
      return null;
    }
  },
  /** @param {string} name @param {unknown} value null forgets it */
  write(name, value) {
    try {
      if (value === null) storage().removeItem(`fairfill.${name}`);
      else storage().setItem(`fairfill.${name}`, JSON.stringify(value));
    } catch {
      // The page still works; it only forgets at the next reload.
    }
  },
});

export const kept = guarded(() => localStorage);
export const keptByTab = guarded(() => sessionStorage);

/** @param {string} label @param {() => string} text */
export function copyButton(label, text) {
  const control = button("", copy, label);
  function copy() {
    const area = el("textarea", { className: "unseen", value: text() });
    // Beside the button it is in the top layer, where selection works.
    control.after(area);
    area.select();
    write(control, document.execCommand("copy") ? "Copied" : "Select it and copy by hand");
    area.remove();
    control.focus();
    setTimeout(() => write(control, label), 2000);
  }
  return control;
}

// What the browser offers, in forms that also work over plain HTTP and with storage turned off.

import { el } from "./dom.js";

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

/** @param {string} text @param {HTMLElement} source a button in the top layer, where selection works */
export function copy(text, source) {
  const area = el("textarea", { className: "unseen", value: text });
  source.after(area);
  area.select();
  const copied = document.execCommand("copy");
  area.remove();
  source.focus();
  return copied;
}

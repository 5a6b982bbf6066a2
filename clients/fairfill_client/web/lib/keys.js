// Keyboard and pointer behaviour that several panels share.

import { byId } from "./dom.js";

export const HOLD_MS = 6000;
// The time from choosing a row to touching it.
const AIM_MS = 1000;
/** @type {Record<string, number>} */
const STEPS = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 };

/** Makes a long list one tab stop, with the arrow keys moving among its buttons.
 * @param {HTMLElement} list */
export function arrowKeys(list) {
  list.tabIndex = 0;
  list.addEventListener("keydown", (event) => {
    const step = STEPS[event.key];
    if (!step) return;
    event.preventDefault();
    const rows = [...list.querySelectorAll("button")].filter((row) => !row.disabled);
    const at = rows.indexOf(/** @type {HTMLButtonElement} */ (document.activeElement));
    (at < 0 ? rows.at(step > 0 ? 0 : -1) : rows[at + step])?.focus();
  });
}

/**
 * A list that moves ten times a second cannot be clicked, so it stands still while someone is
 * choosing. A pointer that is merely parked on it lets go after a few seconds. A finger cannot
 * hover, so a tap on a list that has just moved only stops it.
 * @param {HTMLElement} list @param {() => void} resume @returns {() => boolean} whether it is held
 */
export function holdWhileChoosing(list, resume) {
  const panel = list.closest("section, footer") ?? list;
  let timer = 0;
  const release = () => {
    clearTimeout(timer);
    panel.classList.remove("held");
    resume();
  };
  const hold = () => {
    clearTimeout(timer);
    timer = setTimeout(release, HOLD_MS);
    if (list.childElementCount) panel.classList.add("held");
  };
  const isHeld = () => panel.classList.contains("held");
  let [movedAt, isStopping] = [0, false];
  new MutationObserver(() => {
    movedAt = Date.now();
  }).observe(list, { childList: true });
  list.addEventListener("pointerdown", ({ pointerType }) => {
    isStopping = pointerType === "touch" && !isHeld() && Date.now() - movedAt < AIM_MS;
  });
  /** @param {MouseEvent} event A click that a key made has no `detail`. */
  const onClick = (event) => isStopping && event.detail && event.stopPropagation();
  list.addEventListener("click", onClick, true);
  for (const type of ["pointermove", "pointerdown", "keydown"]) list.addEventListener(type, hold);
  list.addEventListener("pointerleave", ({ pointerType }) => pointerType === "touch" || release());
  return isHeld;
}

/** Wires a `tablist` to the panels that its tabs control.
 * @param {HTMLElement} list @param {() => void} changed */
export function tabs(list, changed) {
  const all = [...list.querySelectorAll("button")];
  /** @param {HTMLButtonElement} chosen */
  const choose = (chosen) => {
    for (const tab of all) {
      tab.setAttribute("aria-selected", String(tab === chosen));
      tab.tabIndex = tab === chosen ? 0 : -1;
      byId(tab.getAttribute("aria-controls") ?? "").hidden = tab !== chosen;
    }
    changed();
  };
  for (const [index, tab] of all.entries()) {
    tab.addEventListener("click", () => choose(tab));
    tab.addEventListener("keydown", (event) => {
      const step = STEPS[event.key];
      if (!step) return;
      event.preventDefault();
      const shown = [...all.slice(index + 1), ...all.slice(0, index)].filter((t) => !t.hidden);
      const next = shown.at(step > 0 ? 0 : -1);
      next?.focus();
      next?.click();
    });
  }
  if (all[0]) choose(all[0]);
}

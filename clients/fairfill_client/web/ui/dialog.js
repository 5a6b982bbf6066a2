// The page's one dialog.

import { byId, el, fill, find, write } from "../lib/dom.js";
import { sentence, WAITING } from "../lib/format.js";
import { toast } from "./notices.js";

// An answer that comes sooner than this needs no word meanwhile.
const PATIENCE_MS = 500;

const dialog = find("dialog", HTMLDialogElement);
let opened = 0;
/** Where the focus goes if the row that opened the dialog has gone. @type {HTMLElement | null | undefined} */
let home;

export const closeDialog = () => dialog.close();

byId("dialog-close").addEventListener("click", closeDialog);
// The second half of the double click that opened it does not close it.
dialog.addEventListener(
  "mousedown",
  (event) => event.target === dialog && event.detail < 2 && closeDialog(),
);
dialog.addEventListener("close", () => {
  const focus = document.activeElement;
  if (!dialog.open && (focus === document.body || dialog.contains(focus)))
    home?.focus({ preventScroll: true });
});

/** @param {string} title @param {Child[] | Promise<Child[]>} content
 * @param {boolean} [asks] whether its first field takes the focus */
export async function openDialog(title, content, asks = true) {
  const turn = ++opened;
  const body = byId("dialog-body");
  write(byId("dialog-title"), title);
  if (!dialog.open) {
    home = document.activeElement?.parentElement?.closest("[tabindex]");
    fill(body, el("p", "dim", "Loading…"));
    dialog.showModal();
  }
  byId("dialog-title").focus();
  const children = await Promise.resolve(content).catch((error) => [
    el("p", "problem", sentence(error)),
  ]);
  if (turn !== opened) return;
  fill(body, ...children);
  body.scrollTop = 0;
  ((asks && body.querySelector("input")) || byId("dialog-title")).focus();
}

/** @param {string} heading @param {...Child} children */
export const chapter = (heading, ...children) =>
  el("section", "", el("h3", "", heading), ...children);

/** @param {string} label */
export function checkbox(label) {
  const input = el("input", { type: "checkbox" });
  return { input, row: el("label", "", input, ` ${label}`) };
}

/** @param {string} label @param {Partial<HTMLInputElement>} [traits] @param {string} [unit] */
export function field(label, traits, unit) {
  const input = el("input", { spellcheck: false, autocapitalize: "off", ...traits });
  return {
    input,
    row: el("label", "field", el("span", "", label), input, unit && el("small", "", unit)),
  };
}

/** Runs an action, and says in `line` that it waits or why it failed. Returns whether it succeeded.
 * @param {HTMLElement} line @param {() => Promise<unknown>} action */
export async function reportIn(line, action) {
  write(line, "");
  const timer = setTimeout(() => write(line, WAITING, "dim"), PATIENCE_MS);
  try {
    await action();
    return true;
  } catch (error) {
    write(line, sentence(error), "problem");
    if (!line.closest("dialog[open]")) toast(sentence(error), "error");
    return false;
  } finally {
    clearTimeout(timer);
  }
}

/** A form that closes the dialog once `action` succeeds, and says why if it does not.
 * @param {string} verb @param {() => Promise<unknown>} action @param {...Child} rows */
export function dialogForm(verb, action, ...rows) {
  const problem = el("p", { className: "problem", role: "alert" });
  const submit = el("button", { className: "primary", type: "submit" }, verb);
  const form = el("form", { autocomplete: "off" }, ...rows, submit, problem);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    submit.disabled = true;
    if ((await reportIn(problem, action)) && form.isConnected) closeDialog();
    submit.disabled = false;
  });
  return form;
}

/** Asks before something that is hard to undo.
 * @param {string} title @param {Child[]} warning @param {string} verb @param {() => Promise<unknown>} action */
export const confirmFirst = (title, warning, verb, action) =>
  openDialog(title, [...warning, dialogForm(verb, action)]);

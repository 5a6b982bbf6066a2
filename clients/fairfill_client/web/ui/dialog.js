// The page's one dialog.

import { byId, el, fill, find, write } from "../lib/dom.js";
import { sentence } from "../lib/format.js";

/** @typedef {import("../lib/dom.js").Child} Child */

const dialog = find("dialog", HTMLDialogElement);
let opened = 0;

export const closeDialog = () => dialog.close();

byId("dialog-close").addEventListener("click", closeDialog);
dialog.addEventListener("pointerdown", (event) => event.target === dialog && closeDialog());

/** @param {string} title @param {Child[] | Promise<Child[]>} content */
export async function openDialog(title, content) {
  const turn = ++opened;
  const body = byId("dialog-body");
  write(byId("dialog-title"), title);
  if (!dialog.open) {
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
  (body.querySelector("input") ?? byId("dialog-title")).focus();
}

/** @param {string} heading @param {...Child} children */
export const chapter = (heading, ...children) =>
  el("section", "", el("h3", "", heading), ...children);

/** @param {string} label @param {string} value @param {string} [unit] */
export function field(label, value, unit) {
  const input = el("input");
  input.value = value;
  input.spellcheck = false;
  input.autocapitalize = "off";
  return {
    input,
    row: el("label", "field", el("span", "", label), input, unit && el("small", "", unit)),
  };
}

/** A form that closes the dialog once `action` succeeds, and says why if it does not.
 * @param {string} verb @param {() => Promise<unknown>} action @param {...Child} rows */
export function dialogForm(verb, action, ...rows) {
  const problem = el("p", "problem");
  problem.setAttribute("role", "alert");
  const submit = el("button", "primary", verb);
  const form = el("form", "", ...rows, submit, problem);
  form.autocomplete = "off";
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await action();
      if (form.isConnected) closeDialog();
    } catch (error) {
      write(problem, sentence(error));
    }
    submit.disabled = false;
  });
  return form;
}

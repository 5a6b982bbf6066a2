// What the four forms share: a preview that follows the typing and the market, and a safe submit.

import { byId, el, fill, find, showOptions, write } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { amountOf, sentence, trimmed, WAITING } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { NodeError } from "../net/connection.js";
import { join, joinLabel } from "../ui/identity.js";
import { layout } from "../ui/navigation.js";
import { attempt } from "../ui/notices.js";
import { Incomplete } from "./input.js";

/**
 * @typedef {object} Behaviour
 * @property {() => {verb: string, tone?: string}} label brings the form's captions up to date
 * @property {() => Promise<Child[]>} preview
 * @property {() => Promise<string | undefined>} submit returns what to tell the visitor
 */

const REQUOTE_MS = 1000;

export class Form {
  #busy = false;
  #previewing = false;
  #outdated = false;
  repaint = () => {};

  /** @param {Exchange} exchange @param {string} id */
  constructor(exchange, id) {
    this.exchange = exchange;
    byId(`tab-${id}`).hidden = false;
    this.element = find(id, HTMLFormElement);
    this.button = /** @type {HTMLButtonElement} */ (this.element.querySelector("[type=submit]"));
    this.output = /** @type {HTMLElement} */ (this.element.querySelector(".preview"));
    // A live region would speak at every requote, so the preview is read out with the button.
    this.output.id = `${id}-preview`;
    this.button.setAttribute("aria-describedby", this.output.id);
  }

  /** A control, or a group of radio buttons. @param {string} name */
  input(name) {
    return /** @type {HTMLInputElement} */ (this.element.elements.namedItem(name));
  }

  /** All that is filled in, which tells whether a preview is still of it. */
  typed() {
    return JSON.stringify([...new FormData(this.element)]);
  }

  /** @param {string} name @param {Ratio} amount @param {Asset} asset */
  setAmount(name, amount, asset) {
    this.input(name).value = trimmed(amount.down(asset.precision));
    this.repaint();
  }

  /** Makes a choice follow the listing. @param {string} name @param {() => Asset[]} assets */
  offer(name, assets) {
    const symbols = () => assets().map(({ symbol }) => symbol);
    this.exchange.genesis.nowAndOnChange(() => showOptions(this.input(name), symbols()));
  }

  /** @param {Record<string, string>} captions */
  caption(captions) {
    for (const [name, text] of Object.entries(captions)) {
      for (const place of this.element.querySelectorAll(`[data-text=${name}]`)) write(place, text);
    }
  }

  /** @param {Asset} asset */
  available(asset) {
    const { account } = this.exchange;
    return account.loaded ? `${amountOf(account.free(asset), asset)} free` : "";
  }

  /** @param {(value: Ratio) => void} choose */
  onChip(choose) {
    for (const chip of this.element.querySelectorAll(".chips button")) {
      chip.addEventListener("click", () => choose(exact(chip.getAttribute("value") ?? "")));
    }
  }

  /** @param {Omit<Operation, "account">} op @returns {Promise<Quote>} */
  async quote(op) {
    const account = this.exchange.account.name;
    if (!account)
      throw new Incomplete("with an account, the exact outcome shows here before you send");
    return this.exchange.connection.quote({ ...op, account });
  }

  /** Runs one action at a time, so that a double click sends one order.
   * @param {() => Promise<string | undefined>} action */
  async act(action) {
    if (this.#busy) return;
    this.#busy = true;
    this.repaint();
    await attempt(action);
    this.#busy = false;
    this.repaint();
  }

  /** @param {Behaviour} behaviour */
  start(behaviour) {
    const { exchange, element } = this;
    this.repaint = paint(
      [exchange.account, exchange.chosen, exchange.connection, exchange.genesis, layout],
      () => {
        if (!element.offsetParent) return;
        const { verb, tone = "" } = behaviour.label();
        const waiting = exchange.connection.state === "live" ? "Sending…" : WAITING;
        if (!exchange.account.name) write(this.button, joinLabel(exchange), "primary");
        else write(this.button, this.#busy ? waiting : verb, `primary ${tone}`);
        this.button.setAttribute("aria-disabled", String(this.#busy));
        this.#preview(behaviour);
      },
    );
    setInterval(this.repaint, REQUOTE_MS);
    element.addEventListener("input", this.repaint);
    element.addEventListener("submit", (event) => {
      event.preventDefault();
      if (exchange.account.name) this.act(behaviour.submit);
      else join(exchange);
    });
  }

  /** One quote is in flight at a time, and the last word goes to the newest input.
   * @param {Behaviour} behaviour */
  async #preview(behaviour) {
    this.#outdated = this.#previewing;
    if (this.#previewing) return;
    this.#previewing = true;
    const fresh = el("div", "", ...(await behaviour.preview().catch((error) => [problem(error)])));
    // Replacing an equal preview would take the focus from its buttons.
    if (!fresh.isEqualNode(this.output.firstChild)) fill(this.output, fresh);
    this.#previewing = false;
    if (this.#outdated) this.repaint();
  }
}

/** @param {unknown} error */
export function problem(error) {
  if (error instanceof Incomplete) return el("p", "dim", sentence(error));
  if (error instanceof NodeError) return el("p", "problem", sentence(error));
  throw error;
}

// The margin calls and global settlements that the visitor's own positions have met.

import { Observable } from "../lib/observe.js";
import { ignoreRefusal } from "../net/connection.js";

/** @typedef {Stamp & {asset: string, index: number, event: MarginEvent}} Entry */
/** @typedef {Entry & {fills: MarginFill[]}} OwnCall The event that began it, and its sales. */

const TYPES = ["margin_call", "margin_fill", "margin_cleared", "position_seized"];
const ENTRIES_MAX = 2000;
// How far before a past sale the call that led to it is looked for.
export const LEAD_BLOCKS = 1000;

export class OwnCalls extends Observable {
  /** @type {Map<string, Entry>} */
  #entries = new Map();

  /** @param {import("./account.js").Account} account */
  constructor(account) {
    super();
    this.account = account;
    account.onPastFills = (fills) => this.#recall(fills).catch(ignoreRefusal);
  }

  /** A message may come twice, and in any order.
   * @param {string} asset @param {Stamp & {events: MarginEvent[]}} message */
  take(asset, { events, height, time }) {
    for (const [index, event] of events.entries()) {
      if (!TYPES.includes(event.type) || !this.#isOwn(event)) continue;
      this.#entries.set(`${asset} ${height} ${index}`, { asset, height, time, index, event });
      const [oldest = ""] = this.#entries.keys();
      if (this.#entries.size > ENTRIES_MAX) this.#entries.delete(oldest);
      this.changed();
    }
  }

  /** Newest first. */
  get all() {
    const entries = [...this.#entries.values()]
      .filter(({ event }) => this.#isOwn(event))
      .sort((a, b) => a.height - b.height || a.index - b.index);
    /** @type {OwnCall[]} */
    const calls = [];
    /** The call that each coin's position is under. @type {Map<string, OwnCall>} */
    const open = new Map();
    for (const entry of entries) {
      const { asset, event } = entry;
      if (event.type !== "margin_fill") open.delete(asset);
      if (event.type === "margin_cleared") continue;
      const call = open.get(asset) ?? { ...entry, fills: [] };
      if (!open.has(asset)) calls.push(call);
      if (event.type !== "position_seized") open.set(asset, call);
      if (event.type === "margin_fill") call.fills.push(event);
    }
    return calls.reverse();
  }

  /** @param {MarginEvent} event */
  #isOwn(event) {
    return "account" in event && event.account === this.account.name;
  }

  /** A fill says nothing of the feed or the penalty, so the coin's stream is read around each.
   * @param {OwnFill[]} fills newest first */
  async #recall(fills) {
    let rest = fills.filter(({ kind }) => kind === "call");
    while (rest[0]) {
      const { received_asset: asset, height: until } = rest[0];
      let since = until - LEAD_BLOCKS;
      rest = rest.filter(({ received_asset, height }) => {
        const isNear = received_asset === asset && height > since;
        if (isNear) since = height - LEAD_BLOCKS;
        return !isNear;
      });
      const params = { channel: "margin", asset };
      await this.account.connection.replay(params, since, until, (past) => this.take(asset, past));
    }
  }
}

// The visitor's account: its key, kept in this browser, and its state, kept by a stream.

import { kept, randomHex } from "../lib/browser.js";
import { exact } from "../lib/exact.js";
import { Observable } from "../lib/observe.js";
import { ignoreRefusal, reasonOf } from "../net/connection.js";

/** @typedef {{account: string, key: string}} Credentials */
/** @typedef {Fill & Stamp & {serial: number}} OwnFill */
/** @typedef {Redemption & Stamp & {serial: string}} OwnRedemption */

const FILLS_PAGE = 50;
const CLOSED_PAGE = 100;
const CLOSED_MAX = 2000;
const COLOURS = "amber azure coral golden indigo ivory jade olive ruby silver teal violet".split(
  " ",
);
const ANIMALS = "badger crane falcon fox heron ibex lynx marten otter puffin raven wren".split(" ");

let serial = 0;

function freshName() {
  /** @param {string[]} words */
  const pick = (words) => words[Math.floor(Math.random() * words.length)];
  return `${pick(COLOURS)}-${pick(ANIMALS)}-${randomHex(2).slice(1)}`;
}

export class Account extends Observable {
  /** @type {Credentials | null} */
  credentials = null;
  loaded = false;
  suspended = false;
  /** @type {Balances} */
  balances = {};
  /** @type {Map<number, Order>} */
  orders = new Map();
  /** @type {Map<number, Order>} */
  closedOrders = new Map();
  /** The cursor of the next page of those, if there is one. @type {string | number | null} */
  olderOrders = null;
  /** @type {Map<string, Position>} */
  positions = new Map();
  /** @type {SettlementRequest[]} */
  settlements = [];
  /** Newest first. @type {OwnFill[]} */
  fills = [];
  fillsLoaded = false;
  hasOlderFills = false;
  /** Every fill of the last block in which the account took, however many. @type {Fill[]} */
  lastTaken = [];
  /** By account, height and place in the block. @type {Map<string, OwnRedemption>} */
  redemptions = new Map();
  /** @type {(events: AccountEvent[]) => void} */
  announce = () => {};
  /** @type {(name: string) => void} */
  announceLostKey = () => {};
  /** Hears of fills that were read from the past. @type {(fills: OwnFill[]) => void} */
  onPastFills = () => {};
  /** @type {import("../net/stream.js").Stream | undefined} */
  #stream;

  /** @param {Connection} connection @param {string} chain */
  constructor(connection, chain) {
    super();
    this.connection = connection;
    // An account belongs to one ledger, and one address may serve several over time.
    // A restored ledger keeps its accounts, and its id ends in the one that it first had.
    this.storageName = `account.${chain.slice(-32)}`;
    const stored = kept.read(this.storageName);
    if (stored?.account && stored?.key) this.#adopt(stored);
    // Another tab's account is taken up here, or a second click would overwrite its key.
    addEventListener("storage", () => {
      const other = kept.read(this.storageName);
      if (other?.key === this.credentials?.key) return;
      this.#adopt(other);
      this.greet().catch(ignoreRefusal);
    });
  }

  get name() {
    return this.credentials?.account;
  }

  /** Who was last logged in here. @returns {string | null} */
  get lastName() {
    return kept.read(`${this.storageName}.name`);
  }

  /** @param {Asset} asset */
  free(asset) {
    return exact(this.balances[asset.symbol]?.free ?? "0");
  }

  /** The page makes the key itself, so that a lost reply can be asked for again.
   * @param {string} [name] @param {string} [code] @returns {Promise<void>} */
  async register(name, code) {
    const credentials = { account: name || freshName(), key: randomHex(24) };
    await this.connection.insist("register", { ...credentials, code });
    this.#adopt(credentials);
  }

  /** @param {Credentials} credentials */
  async logIn(credentials) {
    await this.connection.call("login", credentials);
    this.#adopt(credentials);
  }

  /** Logs the connection in, perhaps again. A key that the node no longer takes is forgotten. */
  async greet() {
    const { credentials } = this;
    if (!credentials) return;
    try {
      await this.connection.call("login", credentials);
    } catch (error) {
      if (reasonOf(error) !== "unauthorized") throw error;
      if (credentials !== this.credentials) return;
      this.logOut();
      this.announceLostKey(credentials.account);
    }
  }

  /** A request that waits is for this account, in this round.
   * @param {Omit<Operation, "account">} op @param {import("../net/connection.js").Premise} [premise] */
  submit(op, premise) {
    const { connection, name = "" } = this;
    const since = connection.nodeTime;
    return connection.submit({ ...op, account: name }, (hasWaited) => {
      if (name !== this.name) return `you are no longer logged in as ${name}`;
      if (hasWaited && (connection.info?.round_start ?? 0) > since) return "a new round has begun";
      return premise?.(hasWaited) ?? false;
    });
  }

  logOut() {
    this.#adopt(null);
  }

  /** @param {Credentials | null} credentials */
  #adopt(credentials) {
    this.credentials = credentials;
    kept.write(this.storageName, credentials);
    if (credentials) kept.write(`${this.storageName}.name`, credentials.account);
    this.loaded = false;
    this.#reset({ height: 0, balances: {}, orders: [], positions: [], settlements: [] });
    this.#stream?.close();
    this.#stream = undefined;
    if (!credentials) return;
    this.#stream = this.connection.subscribe(
      { channel: "account", account: credentials.account },
      {
        snapshot: (snapshot) => {
          this.loaded = true;
          this.#reset(snapshot);
          this.#readFills(snapshot.height).catch(ignoreRefusal);
          this.readClosedOrders().catch(ignoreRefusal);
        },
        message: (message) => this.#apply(message),
      },
    );
  }

  /** @param {AccountSnapshot} snapshot */
  #reset(snapshot) {
    this.balances = snapshot.balances;
    this.orders = new Map(snapshot.orders.map((order) => [order.order_id, order]));
    this.positions = new Map(snapshot.positions.map((position) => [position.asset, position]));
    this.settlements = snapshot.settlements;
    this.suspended = snapshot.suspended ?? false;
    this.closedOrders = new Map();
    this.olderOrders = null;
    this.redemptions = new Map();
    this.fills = [];
    this.fillsLoaded = this.hasOlderFills = false;
    this.changed();
  }

  /** Adds the newest page of closed orders, or the next. */
  async readClosedOrders() {
    const { closedOrders } = this;
    const params = { account: this.name, limit: CLOSED_PAGE, before: this.olderOrders };
    const { items, next } = await this.connection.call("get_orders", params);
    if (closedOrders !== this.closedOrders) return;
    for (const order of items) if (order.status !== "open") closedOrders.set(order.order_id, order);
    this.olderOrders = next;
    this.changed();
  }

  /** A trailing stop moves with no event. */
  async readTrails() {
    if (![...this.orders.values()].some(({ trail, waiting }) => trail && waiting)) return;
    const { orders } = await this.connection.call("get_account", { account: this.name });
    for (const { order_id, stop_price } of orders) {
      const held = this.orders.get(order_id);
      if (!held || held.stop_price === stop_price) continue;
      held.stop_price = stop_price;
      this.changed();
    }
  }

  /** The node's fills leave redemptions out, so they come from the stream's past.
   * @param {number} since @param {number} until */
  readRedemptions(since, until) {
    const { name } = this;
    return this.connection.replay(
      { channel: "account", account: name },
      since,
      until,
      (message) => {
        if (name === this.name && this.#keepRedemptions(message)) this.changed();
      },
    );
  }

  /** @param {Stamp & {events: AccountEvent[]}} message */
  #keepRedemptions({ events, height, time }) {
    const found = events.filter((event) => event.type === "redemption");
    for (const [index, event] of found.entries()) {
      const serial = `${event.account} ${height} ${index}`;
      this.redemptions.set(serial, { ...event, height, time, serial });
    }
    return found.length;
  }

  /** @param {number} height the stream brings the fills after this */
  async #readFills(height) {
    const stream = this.#stream;
    const page = await this.fillsBefore(null);
    if (stream !== this.#stream) return;
    this.fills.push(...page.items.filter((fill) => fill.height <= height));
    this.fillsLoaded = true;
    this.onPastFills(page.items);
    this.hasOlderFills = page.next !== null;
    this.changed();
  }

  /** The page of fills before a cursor, or the newest, newest first.
   * @param {string | number | null} before @returns {Promise<Page<OwnFill>>} */
  async fillsBefore(before) {
    const params = { account: this.name, limit: FILLS_PAGE, before: before ?? undefined };
    const { items, next } = await this.connection.call("get_fills", params);
    return { items: items.reverse().map((fill) => ({ ...fill, serial: serial++ })), next };
  }

  /** A position's fill has the kind `call` whatever made it pay, so only its trade tells.
   * @param {Fill} fill @returns {Promise<string>} its kind, or else `settled`, `global` or `position` */
  async causeOf(fill) {
    if (fill.kind !== "call") return fill.kind;
    if (fill.trade_id === null) return "global";
    if (fill.role === "taker") return "call";
    const params = { market: fill.market, before: fill.trade_id + 1, limit: 1 };
    const page = await this.connection.call("get_trades", params).catch(ignoreRefusal);
    const trade = page?.items[0];
    if (trade?.id !== fill.trade_id) return "position";
    return trade.kind === "settle" ? "settled" : "call";
  }

  /** @param {Stamp & {events: AccountEvent[], balances: Balances}} message */
  #apply({ events, balances, height, time }) {
    Object.assign(this.balances, balances);
    this.#keepRedemptions({ events, height, time });
    for (const event of events) {
      if (event.type === "fill") this.fills.unshift({ ...event, height, time, serial: serial++ });
      else if (event.type === "settlement") this.#applySettlement(event);
      else if (event.type === "suspension") this.suspended = event.suspended;
      else if (event.type === "order") {
        if (event.status === "open") this.orders.set(event.order_id, event);
        else {
          this.orders.delete(event.order_id);
          this.closedOrders.set(event.order_id, { ...event, closed: time });
        }
      } else if (event.type === "fired") {
        const order = this.orders.get(event.order_id);
        if (order) Object.assign(order, { fired_by: event.trade_id, stop_price: null });
      } else if (event.type === "position") {
        if (exact(event.debt).n) this.positions.set(event.asset, event);
        else this.positions.delete(event.asset);
      }
    }
    const taken = this.fills.filter((fill) => fill.height === height && fill.role === "taker");
    if (taken.length) this.lastTaken = taken;
    if (this.fills.splice(FILLS_PAGE).length) this.hasOlderFills = true;
    if (this.closedOrders.size > CLOSED_MAX) {
      const newest = [...this.closedOrders].sort(([a], [b]) => a - b).slice(-CLOSED_MAX / 2);
      this.closedOrders = new Map(newest);
      this.olderOrders = newest[0]?.[0] ?? null;
    }
    this.announce(events);
    this.changed();
  }

  /** A coin's queue is first in, first out, so news is about its oldest request with that due time.
   * @param {SettlementRequest & {status: string}} event */
  #applySettlement(event) {
    const at = this.settlements.findIndex((s) => s.asset === event.asset && s.due === event.due);
    if (event.status === "queued") this.settlements.push(event);
    else if (at >= 0)
      this.settlements.splice(at, 1, ...(event.status === "partial" ? [event] : []));
  }
}

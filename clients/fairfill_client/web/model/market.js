// What is known of the market on screen: its book, trades and candles. Every list is bounded.

import { least, most, units } from "../lib/exact.js";
import { Observable } from "../lib/observe.js";
import { ignoreRefusal } from "../net/connection.js";
import { Book } from "./book.js";

/** @typedef {{time: number, open: bigint, high: bigint, low: bigint, close: bigint, amount: bigint}} Bar */

const BOOK_DEPTH = 200;
const TRADES_MAX = 50;
const CANDLES_PAGE = 1000;
const CANDLES_MAX = 50000;

/** The chart's intervals. The node has no 5s candles, so those are merged from its 1s ones. */
export const INTERVALS = {
  "1s": { source: "1s", ms: 1000 },
  "5s": { source: "1s", ms: 5000 },
  "1m": { source: "1m", ms: 60000 },
  "15m": { source: "15m", ms: 900000 },
  "1h": { source: "1h", ms: 3600000 },
};

/** A model that follows one stream of whichever market is chosen. */
class MarketModel extends Observable {
  /** @type {import("../net/stream.js").Stream | undefined} */
  stream;
  /** Until the node has answered, an empty list says nothing about the market. */
  loaded = false;

  /** @param {Connection} connection */
  constructor(connection) {
    super();
    this.connection = connection;
  }

  /** @type {(...args: Parameters<Connection["subscribe"]>) => void} */
  follow(params, reader) {
    this.stream?.close();
    this.loaded = false;
    this.stream = this.connection.subscribe(params, reader);
    this.changed();
  }

  /** Reads the newest page of history, unless the market has changed by the time it comes.
   * @template {"get_trades" | "get_candles"} M
   * @param {M} method @param {object} params @param {(items: ReplyTo<M>["items"]) => void} take */
  backfill(method, params, take) {
    const { stream } = this;
    this.connection.call(method, params).then((page) => {
      if (stream !== this.stream) return;
      this.loaded = true;
      take(page.items);
    }, ignoreRefusal);
  }
}

export class LiveBook extends MarketModel {
  book = new Book();

  /** @param {Market} market */
  open(market) {
    this.book = new Book();
    this.follow(
      { channel: "book", market: market.name, depth: BOOK_DEPTH },
      {
        snapshot: (snapshot) => {
          this.book = new Book();
          this.loaded = true;
          this.book.apply(snapshot);
          this.changed();
        },
        message: (message) => {
          this.book.apply(message);
          if (!this.book.inStep) this.stream?.start();
          this.changed();
        },
      },
    );
  }
}

export class Tape extends MarketModel {
  /** Newest first. @type {Trade[]} */
  trades = [];

  /** @param {Market} market */
  open(market) {
    this.trades = [];
    const history = { market: market.name, limit: TRADES_MAX };
    this.follow(
      { channel: "trades", market: market.name },
      {
        snapshot: () => this.backfill("get_trades", history, (trades) => this.#add(trades)),
        message: ({ trades }) => this.#add(trades.slice(-TRADES_MAX)),
      },
    );
  }

  /** @param {Trade[]} trades */
  #add(trades) {
    const byId = new Map([...trades, ...this.trades].map((trade) => [trade.id, trade]));
    this.trades = [...byId.values()].sort((a, b) => b.id - a.id).slice(0, TRADES_MAX);
    this.changed();
  }
}

export class Candles extends MarketModel {
  /** @type {keyof typeof INTERVALS} */
  interval = "1m";
  /** Oldest first, at the source's interval. @type {Bar[]} */
  #bars = [];
  #hasOlder = false;

  /** @param {Market} market */
  open(market, interval = this.interval) {
    this.interval = interval;
    this.#bars = [];
    this.#hasOlder = false;
    this.follow(
      { channel: "candles", market: market.name, interval: INTERVALS[interval].source },
      {
        snapshot: ({ candles }) => {
          this.#bars = candles.map(toBar);
          this.changed();
          this.#readOlder();
        },
        message: ({ candle }) => {
          if (this.#bars.at(-1)?.time === candle.time) this.#bars.pop();
          this.#bars.push(toBar(candle));
          this.#bars.splice(0, this.#bars.length - CANDLES_MAX);
          this.changed();
        },
      },
    );
  }

  #readOlder() {
    this.#hasOlder = false;
    const { market, interval } = this.stream?.params ?? {};
    const params = { market, interval, before: this.#bars[0]?.time, limit: CANDLES_PAGE };
    this.backfill("get_candles", params, (older) => {
      const first = this.#bars[0]?.time ?? Number.POSITIVE_INFINITY;
      this.#bars.unshift(...older.filter((candle) => candle.time < first).map(toBar));
      this.#hasOlder = older.length === CANDLES_PAGE;
      this.changed();
    });
  }

  /** Loads another page of the past, if `time` is before what is held. @param {number} time */
  reachBack(time) {
    const hasRoom = this.#bars.length + CANDLES_PAGE <= CANDLES_MAX;
    if (this.#hasOlder && hasRoom && time < this.firstTime) this.#readOlder();
  }

  get firstTime() {
    return this.#bars[0]?.time ?? this.connection.nodeTime;
  }

  /** The newest bars at the chosen interval that start by `end`, oldest first.
   * @param {number} count */
  newest(count, end = Number.POSITIVE_INFINITY) {
    const { ms } = INTERVALS[this.interval];
    /** @type {Bar[]} */
    const merged = [];
    const from = this.#bars.findLastIndex((bar) => bar.time - (bar.time % ms) <= end);
    for (let at = from; at >= 0; at--) {
      const bar = /** @type {Bar} */ (this.#bars[at]);
      const time = bar.time - (bar.time % ms);
      const later = merged.at(-1);
      if (later?.time === time) {
        later.open = bar.open;
        later.high = most(later.high, bar.high);
        later.low = least(later.low, bar.low);
        later.amount += bar.amount;
      } else if (merged.length < count) merged.push({ ...bar, time });
      else break;
    }
    return merged.reverse();
  }
}

/** @param {Candle} candle @returns {Bar} */
function toBar({ time, open, high, low, close, amount }) {
  return {
    time,
    open: units(open),
    high: units(high),
    low: units(low),
    close: units(close),
    amount: units(amount),
  };
}

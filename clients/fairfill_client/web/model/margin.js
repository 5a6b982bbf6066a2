// One smartcoin: its feed, its weakest positions and what has lately happened to them.

import { exact } from "../lib/exact.js";
import { ignoreRefusal, reasonOf } from "../net/connection.js";

/** @typedef {{time: number, feed: Ratio | null, squeeze: Ratio | null}} FeedPoint */
/** @typedef {Stamp & {serial: number, event: MarginEvent}} Happening */

// The chart and the feed of events start with this much of the stream's stored history.
const HISTORY_BLOCKS = 6000;
// The chart asks for more as it needs it. Of a long past it keeps a feed a minute.
const REPLAY_BLOCKS = 20000;
const REPLAY_PAUSE_MS = 1000;
const FINE_POINTS_MAX = 20000;
const FEED_POINTS_MAX = 60000;
const HAPPENINGS_MAX = 60;
const LADDER_RUNGS = 40;

let serial = 0;

/** A coin's stored messages after the height `since`, up to `until`.
 * @param {Connection} connection @param {Coin} coin @param {number} since @param {number} until */
export async function readMargin(connection, { symbol }, since, until) {
  /** @type {MarginMessage[]} */
  const past = [];
  await connection.replay({ channel: "margin", asset: symbol }, since, until, (m) => past.push(m));
  return past;
}

export class Margin {
  loaded = false;
  /** @type {Ratio | null} */
  feed = null;
  /** @type {Ratio | null} */
  squeeze = null;
  /** @type {MarginTotals} */
  totals = { supply: "0", fund: "0", settled: false, next_maintenance: 0 };
  /** The accounts under a margin call. @type {Set<string>} */
  called = new Set();
  /** Weakest first, once the node has answered. @type {RankedPosition[] | undefined} */
  ladder;
  /** Oldest first, at most one a second. @type {FeedPoint[]} */
  feedHistory = [];
  /** When margin calls traded, to the second. @type {number[]} */
  callTimes = [];
  /** Newest first. @type {Happening[]} */
  happenings = [];

  #snapshotHeight = 0;
  #readingLadder = false;
  /** History is held after this height, and from about this time. */
  #held = { height: 0, time: Number.POSITIVE_INFINITY };
  #replaying = false;

  /** @param {Exchange} exchange @param {Coin} coin */
  constructor(exchange, coin) {
    const { connection, ownCalls, marginChanged } = exchange;
    this.exchange = exchange;
    this.connection = connection;
    this.coin = coin;
    this.changed = () => marginChanged.changed();
    this.stream = connection.subscribe(
      { channel: "margin", asset: coin.symbol },
      {
        snapshot: (snapshot, isPastGone) => this.#reset(snapshot, isPastGone),
        message: (message) => {
          ownCalls.take(coin.symbol, message);
          this.#apply(message);
        },
      },
    );
  }

  async readLadder() {
    if (this.#readingLadder || this.connection.state !== "live") return;
    this.#readingLadder = true;
    const params = { asset: this.coin.symbol, limit: LADDER_RUNGS };
    const page = await this.connection.call("get_positions", params).catch(ignoreRefusal);
    this.#readingLadder = false;
    if (!page) return;
    this.ladder = page.items;
    this.changed();
  }

  /** Loads an earlier stretch of feeds and calls, if `time` is before what is held.
   * @param {number} time */
  async reachBack(time) {
    const { connection, feedHistory } = this;
    const until = this.#held.height;
    const since = Math.max(connection.info?.oldest_height ?? 0, until - REPLAY_BLOCKS);
    const isHeld =
      time >= this.#held.time || since >= until || feedHistory.length >= FEED_POINTS_MAX;
    if (isHeld || this.#replaying || connection.state !== "live") return;
    this.#replaying = true;
    try {
      const messages = await readMargin(connection, this.coin, since, until);
      if (until !== this.#held.height) return;
      const stepMs = feedHistory.length > FINE_POINTS_MAX ? 60000 : 1000;
      /** @type {Map<number, FeedPoint>} */
      const feeds = new Map();
      /** @type {Set<number>} */
      const calls = new Set();
      for (const { events, time: at } of messages) {
        for (const event of events) {
          if (event.type === "feed")
            feeds.set(at - (at % stepMs), { time: at - (at % 1000), ...prices(event) });
          if (event.type === "margin_fill") calls.add(at - (at % 1000));
        }
      }
      this.feedHistory = [...feeds.values(), ...this.feedHistory];
      this.callTimes = [...calls, ...this.callTimes];
      this.#held = { height: since, time: messages[0]?.time ?? this.#held.time };
      this.changed();
    } catch (error) {
      ignoreRefusal(error);
      if (reasonOf(error) === "too_old") this.#held.height = 0;
    } finally {
      setTimeout(() => {
        this.#replaying = false;
      }, REPLAY_PAUSE_MS);
    }
  }

  /** What was held may end before a long absence, so the past is read afresh.
   * @param {MarginSnapshot} snapshot @param {boolean} isPastGone */
  #reset(snapshot, isPastGone) {
    this.#snapshotHeight = snapshot.height;
    this.totals = snapshot;
    this.called = new Set(snapshot.called.map((position) => position.account));
    Object.assign(this, prices(snapshot));
    const { info, nodeTime } = this.connection;
    const since = Math.max(info?.oldest_height ?? 0, snapshot.height - HISTORY_BLOCKS);
    this.#held = { height: isPastGone ? snapshot.height : since, time: Number.POSITIVE_INFINITY };
    this.feedHistory = isPastGone ? [{ time: nodeTime, ...prices(snapshot) }] : [];
    this.callTimes = [];
    this.happenings = [];
    if (!isPastGone) this.stream.start(since);
    this.loaded = true;
    this.changed();
  }

  /** @param {Stamp & MarginTotals & {events: MarginEvent[]}} message */
  #apply({ events, height, time, ...totals }) {
    const news = height > this.#snapshotHeight;
    this.#held.time = Math.min(this.#held.time, time);
    if (news) this.totals = totals;
    for (const event of events) {
      this.#record(event, { height, time });
      if (!news) continue;
      if (event.type === "feed") Object.assign(this, prices(event));
      if (event.type === "margin_call") this.called.add(event.account);
      if (event.type === "margin_cleared") this.called.delete(event.account);
      this.exchange.announce(this.coin, event);
    }
    if (news && events.some((event) => event.type !== "feed") && !document.hidden)
      this.readLadder();
    this.changed();
  }

  /** @param {MarginEvent} event @param {Stamp} stamp */
  #record(event, stamp) {
    const time = stamp.time - (stamp.time % 1000);
    if (event.type === "feed") {
      if (this.feedHistory.at(-1)?.time === time) this.feedHistory.pop();
      this.feedHistory.push({ time, ...prices(event) });
      if (this.feedHistory.length > FEED_POINTS_MAX) this.feedHistory.shift();
      return;
    }
    // These would crowd out all else. The explanation of their swan lists them.
    if (event.type === "position_seized") return;
    if (event.type === "margin_fill" && this.callTimes.at(-1) !== time) {
      this.callTimes.push(time);
      if (this.callTimes.length > FEED_POINTS_MAX) this.callTimes.shift();
    }
    this.happenings.unshift({ ...stamp, serial: serial++, event });
    if (this.happenings.length > HAPPENINGS_MAX) this.happenings.pop();
  }
}

/** @param {Feed} message */
function prices({ feed, squeeze_price }) {
  return { feed: feed ? exact(feed) : null, squeeze: squeeze_price ? exact(squeeze_price) : null };
}

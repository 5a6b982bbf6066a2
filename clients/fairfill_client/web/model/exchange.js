// Everything that the panels show, and the choice of market.

import { Observable } from "../lib/observe.js";
import { ignoreRefusal, reasonOf } from "../net/connection.js";
import { Account } from "./account.js";
import { Margin } from "./margin.js";
import { Candles, LiveBook, Tape } from "./market.js";
import { OwnCalls } from "./own-calls.js";

const BLOCKS_MAX = 140;
// No stream ranks positions, moves a trailing stop or tells of a replaced key.
const LADDER_EVERY_MS = 500;
const TRAILS_EVERY_MS = 1000;
const KEYS_EVERY_MS = 5000;
// A connection's subscriptions are limited, so further markets get a ticker once they are chosen.
const TICKERS_AT_START = 100;

export class Exchange {
  chosen = new Observable();
  tickersChanged = new Observable();
  marginChanged = new Observable();
  blocksChanged = new Observable();
  /** Changes with each block while a market is due to open. */
  countdown = new Observable();
  /** @type {Map<Market, Ticker | undefined>} */
  tickers = new Map();
  /** Oldest first. @type {BlockHeader[]} */
  blocks = [];
  /** @type {string | null} */
  operatorKey = null;
  isOperator = false;
  /** Hears each event that is news, not history. @type {(coin: Coin, event: MarginEvent) => void} */
  announce = () => {};
  /** @type {Map<Coin, Margin>} */
  #margins = new Map();

  /**
   * @param {Connection} connection
   * @param {Genesis} genesis @param {Market} market
   */
  constructor(connection, genesis, market) {
    this.connection = connection;
    this.genesis = genesis;
    this.market = market;
    this.account = new Account(connection, this.info.chain);
    this.ownCalls = new OwnCalls(this.account);
    this.liveBook = new LiveBook(connection);
    this.tape = new Tape(connection);
    this.candles = new Candles(connection);
    connection.greet = () => this.greet();
    connection.subscribe({ channel: "blocks" }, { message: (block) => this.#addBlock(block) });
    this.choose(market);
    genesis.nowAndOnChange(() => {
      for (const other of genesis.markets.slice(0, TICKERS_AT_START)) this.#followTicker(other);
    });
    /** @param {number} ms @param {() => Promise<void> | undefined} read */
    const every = (ms, read) =>
      setInterval(
        () => document.hidden || connection.state !== "live" || read()?.catch(ignoreRefusal),
        ms,
      );
    every(LADDER_EVERY_MS, () => this.margin?.readLadder());
    every(TRAILS_EVERY_MS, () => this.account.readTrails());
    every(KEYS_EVERY_MS, () => this.greet());
  }

  get info() {
    return /** @type {Info} */ (this.connection.info);
  }

  /** The smartcoin whose borrowers are on screen: this market's, or else the first. */
  get margin() {
    const coin = [this.market.coin, ...this.genesis.coins].find((c) => c && !c.prediction);
    return coin && this.marginOf(coin);
  }

  /** The same, but only if its margin calls trade in the market on screen. */
  get marketMargin() {
    return this.margin?.coin === this.market.coin ? this.margin : undefined;
  }

  /** The market that Dip, Crash and Black swan act on, if there is one. */
  get stage() {
    return this.genesis.markets.find((market) => market.coin && !market.coin.prediction);
  }

  get mayShake() {
    return this.info.shake === "anyone" || (this.info.shake === "operator" && this.isOperator);
  }

  /** @param {Coin} coin */
  marginOf(coin) {
    const margin = this.#margins.get(coin) ?? new Margin(this, coin);
    this.#margins.set(coin, margin);
    return margin;
  }

  /** @param {Market} market */
  choose(market) {
    this.market = market;
    this.liveBook.open(market);
    this.tape.open(market);
    this.candles.open(market);
    this.#followTicker(market);
    this.margin?.readLadder();
    this.chosen.changed();
  }

  /** Logs the connection in, as the visitor and as the operator. */
  async greet() {
    await this.account.greet();
    const { operatorKey: key } = this;
    if (key && this.info.operator) {
      try {
        await this.connection.call("login", { account: this.info.operator, key });
      } catch (error) {
        if (reasonOf(error) === "disconnected") throw error;
        // A busy node says nothing of a key that it took before.
        const isWrong = !this.isOperator || reasonOf(error) === "unauthorized";
        if (isWrong && key === this.operatorKey) this.operatorKey = null;
      }
    }
    this.isOperator = Boolean(key && key === this.operatorKey && this.info.operator);
    this.connection.changed();
  }

  /** @param {Market} market */
  #followTicker(market) {
    if (this.tickers.has(market)) return;
    /** @param {Ticker | undefined} ticker */
    const take = (ticker) => {
      this.tickers.set(market, ticker);
      this.tickersChanged.changed();
    };
    take(undefined);
    const params = { channel: "ticker", market: market.name };
    this.connection.subscribe(params, { snapshot: take, message: take });
  }

  /** @param {BlockHeader} block */
  #addBlock(block) {
    this.blocks.push(block);
    if (this.blocks.length > BLOCKS_MAX) this.blocks.shift();
    this.blocksChanged.changed();
    if (this.genesis.markets.some(({ opensAt }) => opensAt)) this.countdown.changed();
  }
}

// One websocket to the node, which reconnects, resubscribes and resends by itself.

import { randomHex } from "../lib/browser.js";
import { Observable } from "../lib/observe.js";
import { plainRefusal } from "../rules/words.js";
import { Stream } from "./stream.js";

const RETRY_MS_MIN = 250;
const RETRY_MS_MAX = 3000;
// An idle node seals a block a second, so a longer silence means that something is wrong.
const STALE_MS = 3500;
const DEAD_MS = 12000;
// An order held up by an outage should not run long after its owner stopped expecting it.
const SUBMIT_LIFETIME_MS = 60000;

// After these a request may or may not have run.
const UNANSWERED = ["disconnected", "outcome_unknown"];
// These say only that this one try did not run.
const TEMPORARY = ["unavailable", "shutting_down", "rate_limited", "queue_full", "store_error"];

export class NodeError extends Error {
  /** @param {string} reason @param {string} message */
  constructor(reason, message) {
    super(plainRefusal(reason, message));
    this.reason = reason;
  }
}

/** @param {unknown} error */
export const reasonOf = (error) => (error instanceof NodeError ? error.reason : undefined);

/** For background reads, which the next refresh or reconnection repeats. @param {unknown} error */
export function ignoreRefusal(error) {
  if (!(error instanceof NodeError)) throw error;
}

const disconnected = () => new NodeError("disconnected", "the node cannot be reached just now");

/** @param {number} milliseconds */
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export class Connection extends Observable {
  /** @type {"connecting" | "live" | "stale" | "offline" | "wiped"} */
  state = "connecting";
  /** @type {Info | undefined} */
  info;
  heardAt = Date.now();
  /** The time of the newest block. */
  nodeTime = 0;
  /** Runs on every reconnection before anything is resent: the place to log in. */
  greet = async () => {};

  /** @type {WebSocket | undefined} */
  #socket;
  /** @type {Map<number, {resolve: (result: any) => void, reject: (error: Error) => void}>} */
  #pending = new Map();
  /** @type {Map<string, Stream>} */
  #streams = new Map();
  /** @type {(() => void)[]} */
  #waiting = [];
  #nextId = 1;
  #retryMs = RETRY_MS_MIN;

  /** @param {string} url */
  constructor(url) {
    super();
    this.url = url;
    this.#open();
    setInterval(() => this.#checkPulse(), 500);
  }

  get connected() {
    return this.state === "live" || this.state === "stale";
  }

  /** Waits for a connection that is logged in. */
  async ready() {
    while (!this.connected) await new Promise((resolve) => this.#waiting.push(() => resolve(null)));
    return /** @type {Info} */ (this.info);
  }

  /** @param {string} method @param {object} [params] @returns {Promise<any>} */
  call(method, params = {}) {
    const socket = this.#socket;
    if (socket?.readyState !== WebSocket.OPEN) return Promise.reject(disconnected());
    const id = this.#nextId++;
    socket.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    return new Promise((resolve, reject) => this.#pending.set(id, { resolve, reject }));
  }

  /** Repeats a request that is safe to repeat until the node answers it.
   * @param {string} method @param {object} params */
  async insist(method, params) {
    let mayHaveRun = false;
    for (let pauseMs = RETRY_MS_MIN; ; pauseMs = Math.min(pauseMs * 2, RETRY_MS_MAX)) {
      await this.ready();
      try {
        return await this.call(method, params);
      } catch (error) {
        const reason = reasonOf(error) ?? "";
        if (UNANSWERED.includes(reason)) mayHaveRun = true;
        else if (!mayHaveRun || reason === "deadline_passed") throw error;
        else if (!TEMPORARY.includes(reason)) {
          const why = reason.replaceAll("_", " ");
          throw new NodeError(
            "outcome_unknown",
            `this may have run, and the node will not say (${why}). Check before you repeat it`,
          );
        }
        await sleep(pauseMs);
      }
    }
  }

  /** No stream announces a new faucet or a change in who may register. */
  async refreshInfo() {
    this.info = /** @type {Info} */ (await this.insist("info", {}));
    this.changed();
    return this.info;
  }

  /** What an operation would do now. @param {Operation} op @returns {Promise<Quote>} */
  async quote(op) {
    const quote = await this.call("quote", { op });
    if (!quote.result.ok) throw new NodeError(quote.result.reason, quote.result.message);
    return quote;
  }

  /** Runs one operation at most once, whatever happens to the connection meanwhile.
   * @param {Operation | Record<string, unknown>} op @returns {Promise<Result>} */
  async submit(op) {
    const { results } = await this.insist("submit", {
      ops: [op],
      idempotency_key: randomHex(16),
      deadline:
        Math.max(Date.now(), this.nodeTime + Date.now() - this.heardAt) + SUBMIT_LIFETIME_MS,
    });
    if (!results[0].ok) throw new NodeError(results[0].reason, results[0].message);
    return results[0];
  }

  /** @param {import("./stream.js").Params} params @param {import("./stream.js").Reader} reader */
  subscribe(params, reader) {
    const key = streamKey(params.channel, params);
    const stream = new Stream(this, params, reader, () => this.#streams.delete(key));
    this.#streams.set(key, stream);
    if (this.connected) stream.start();
    return stream;
  }

  /**
   * A stream's stored messages after the height `since`, up to `until`. They come over a socket of
   * their own, because a stream that is catching up holds back the live ones.
   * @param {import("./stream.js").Params} params @param {number} since @param {number} until
   * @returns {Promise<any[]>}
   */
  replay(params, since, until) {
    const socket = new WebSocket(this.url);
    /** @type {any[]} */
    const messages = [];
    return new Promise((resolve, reject) => {
      socket.onopen = () => {
        // A block's header comes only once the stream has caught up, which ends a quiet one.
        for (const each of [{ ...params, since, chain: this.info?.chain }, { channel: "blocks" }]) {
          socket.send(JSON.stringify({ id: 1, method: "subscribe", params: each }));
        }
      };
      socket.onmessage = ({ data }) => {
        const { error, method, params: message } = JSON.parse(data);
        if (error) reject(new NodeError(error.data?.reason, error.message));
        else if (method === "blocks" || message?.height > until) resolve(messages);
        else if (method) messages.push(message);
      };
      socket.onclose = () => reject(disconnected());
    }).finally(() => socket.close());
  }

  #open() {
    const socket = new WebSocket(this.url);
    const openedAt = Date.now();
    this.#socket = socket;
    socket.onopen = () => this.#handshake().catch(() => this.#drop(socket));
    socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    socket.onclose = () => this.#drop(socket);
    setTimeout(() => {
      if (this.heardAt < openedAt || !this.connected) this.#drop(socket);
    }, DEAD_MS);
  }

  async #handshake() {
    /** @type {Info} */
    const info = await this.call("info");
    if (this.info && this.info.chain !== info.chain) {
      this.#enter("wiped");
      return;
    }
    this.info = info;
    this.nodeTime = info.time;
    await this.greet();
    this.#retryMs = RETRY_MS_MIN;
    for (const stream of this.#streams.values()) stream.resume(info);
    this.#enter("live");
    for (const wake of this.#waiting.splice(0)) wake();
  }

  /** @param {any} frame */
  #receive(frame) {
    this.heardAt = Date.now();
    if (this.state === "stale") this.#enter("live");
    if (frame.method) {
      this.nodeTime = Math.max(this.nodeTime, frame.params.time);
      this.#streams.get(streamKey(frame.method, frame.params))?.receive(frame.params);
      return;
    }
    const request = this.#pending.get(frame.id);
    this.#pending.delete(frame.id);
    if (frame.error) request?.reject(new NodeError(frame.error.data?.reason, frame.error.message));
    else request?.resolve(frame.result);
  }

  /** @param {WebSocket} socket */
  #drop(socket) {
    if (socket !== this.#socket || this.state === "wiped") return;
    this.#socket = undefined;
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    this.#enter("offline");
    for (const request of this.#pending.values()) request.reject(disconnected());
    this.#pending.clear();
    // The jitter keeps a roomful of pages from returning in the same instant.
    setTimeout(() => this.#open(), this.#retryMs * (0.5 + Math.random() / 2));
    this.#retryMs = Math.min(this.#retryMs * 2, RETRY_MS_MAX);
  }

  #checkPulse() {
    if (!this.connected || !this.#socket || !this.info || this.info.manual_blocks) return;
    const silence = Date.now() - this.heardAt - this.info.block_ms;
    if (silence > DEAD_MS) this.#drop(this.#socket);
    else if (silence > STALE_MS) this.#enter("stale");
  }

  /** @param {Connection["state"]} state */
  #enter(state) {
    this.state = state;
    this.changed();
  }
}

/** @param {string} channel @param {import("./stream.js").Params} params */
function streamKey(channel, { market, asset, account, interval }) {
  return [channel, market, asset, account, interval].join(" ");
}

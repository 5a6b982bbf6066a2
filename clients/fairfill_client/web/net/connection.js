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
const PAGE_MAX = 1000;

// After these a request may or may not have run.
const UNANSWERED = ["disconnected", "outcome_unknown"];
// These say only that this one try did not run.
const TEMPORARY = ["unavailable", "shutting_down", "rate_limited", "queue_full", "store_error"];

/** Asked before each try of a request. It says why the request no longer means what was shown, if so.
 * @typedef {(hasWaited: boolean) => Promise<string | false> | string | false} Premise */

export class NodeError extends Error {
  constructor(reason = "", message = "") {
    super(plainRefusal(reason, message));
    this.reason = reason;
  }
}

/** @param {unknown} error */
export const reasonOf = (error) => (error instanceof NodeError ? error.reason : undefined);

/** For background reads, which the next refresh or reconnection repeats.
 * @param {unknown} error @returns {undefined} */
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
  /** How many requests the visitor is waiting on. */
  unanswered = 0;
  /** Runs on every reconnection before anything is resent: the place to log in. */
  greet = async () => {};

  /** @type {WebSocket | undefined} */
  #socket;
  /** @type {Map<number, {resolve: (result: any) => void, reject: (error: Error) => void}>} */
  #pending = new Map();
  /** @type {Map<string, Stream>} */
  #streams = new Map();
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

  /** Waits for a connection that is logged in, and has not gone quiet. */
  async ready() {
    const isLive = () => this.state === "live";
    while (!isLive()) await new Promise((resolve) => this.once(isLive, () => resolve(null)));
    return /** @type {Info} */ (this.info);
  }

  /** @template {keyof Methods} M @param {M} method @returns {Promise<ReplyTo<M>>} */
  call(method, params = {}) {
    const socket = this.#socket;
    if (socket?.readyState !== WebSocket.OPEN) return Promise.reject(disconnected());
    const id = this.#nextId++;
    socket.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    return new Promise((resolve, reject) => this.#pending.set(id, { resolve, reject }));
  }

  /** Repeats a request that is safe to repeat until the node answers it.
   * @template {keyof Methods} M @param {M} method @param {object} params @param {Premise} [premise] for a `submit` */
  insist(method, params, premise) {
    this.unanswered++;
    this.changed();
    return this.#repeat(method, params, premise).finally(() => {
      this.unanswered--;
      this.changed();
    });
  }

  /** @template {keyof Methods} M @param {M} method @param {object} params @param {Premise} [premise] */
  async #repeat(method, params, premise) {
    let [mayHaveRun, hasWaited] = [false, this.state !== "live"];
    /** @type {string | false | undefined} */
    let objection;
    for (let pauseMs = RETRY_MS_MIN; ; pauseMs = Math.min(pauseMs * 2, RETRY_MS_MAX)) {
      await this.ready();
      let isSent = false;
      try {
        objection ||= await premise?.(hasWaited);
        if (objection && !mayHaveRun) break;
        isSent = true;
        // Past its deadline a request never runs, but one that did run still gets its reply.
        return await this.call(method, objection ? { ...params, deadline: 1 } : params);
      } catch (error) {
        const reason = reasonOf(error) ?? "";
        if (reason === "unauthorized") this.greet().catch(ignoreRefusal);
        if (objection && reason === "deadline_passed") break;
        if (UNANSWERED.includes(reason)) mayHaveRun ||= isSent;
        else if (!mayHaveRun || reason === "deadline_passed") throw error;
        else if (!TEMPORARY.includes(reason)) {
          const why = reason.replaceAll("_", " ");
          throw new NodeError(
            "outcome_unknown",
            `this may have run, and the node will not say (${why}). Check before you repeat it`,
          );
        }
        hasWaited = true;
        await sleep(pauseMs);
      }
    }
    throw new NodeError("dropped", `${objection}, so your request was dropped`);
  }

  /** No stream announces a new faucet or a change in who may register. */
  async refreshInfo() {
    this.info = await this.call("info");
    this.changed();
    return this.info;
  }

  /** Every item of a list, a page at a time, for as long as `wantsMore`.
   * @template {"get_accounts" | "get_standings" | "get_fills"} M
   * @param {M} method @param {object} params @param {"after" | "before"} cursor
   * @param {(page: ReplyTo<M>["items"]) => boolean} [wantsMore] @returns {Promise<ReplyTo<M>["items"][number][]>} */
  async readAll(method, params, cursor, wantsMore = () => true) {
    const items = [];
    for (let at = {}; ; ) {
      const page = await this.call(method, { ...params, ...at, limit: PAGE_MAX });
      items.push(...page.items);
      if (page.next === null || !wantsMore(page.items)) return items;
      at = { [cursor]: page.next };
    }
  }

  /** What an operation would do now. @param {Operation} op */
  async quote(op) {
    const quote = await this.call("quote", { op });
    if (!quote.result.ok) throw new NodeError(quote.result.reason, quote.result.message);
    return quote;
  }

  /** Runs one operation at most once, whatever happens to the connection meanwhile.
   * @param {Operation | Record<string, unknown>} op @param {Premise} [premise]
   * @returns {Promise<Result>} */
  async submit(op, premise) {
    const now = Math.max(Date.now(), this.nodeTime + Date.now() - this.heardAt);
    const params = {
      ops: [op],
      idempotency_key: randomHex(16),
      deadline: now + SUBMIT_LIFETIME_MS,
    };
    const { results } = await this.insist("submit", params, premise);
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
   * @param {(message: any) => void} take @returns {Promise<void>}
   */
  replay(params, since, until, take) {
    const socket = new WebSocket(this.url);
    /** @param {string} method @param {object} params */
    const send = (method, params) => socket.send(JSON.stringify({ id: method, method, params }));
    return new Promise((resolve, reject) => {
      socket.onopen = () => send("info", {});
      socket.onmessage = ({ data }) => {
        const { id, result, error, method, params: message } = JSON.parse(data);
        if (error) reject(new NodeError(error.data?.reason, error.message));
        else if (id === "info") {
          const from = { since: Math.max(since, result.oldest_height), chain: this.info?.chain };
          send("subscribe", { ...params, ...from });
          // A block's header comes only once the stream has caught up, which ends a quiet one.
          send("subscribe", { channel: "blocks" });
        } else if (method) {
          if (method !== "blocks" && message.height <= until) take(message);
          if (method === "blocks" || message.height >= until) resolve(undefined);
        }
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

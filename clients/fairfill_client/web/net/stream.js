// One subscription: it notices a gap by the `prev` rule and picks up where it left off.

/**
 * @typedef {{channel: string, market?: string, asset?: string, account?: string,
 *   interval?: string, depth?: number}} Params
 * @typedef {{snapshot?: (snapshot: any, isPastGone: boolean) => void,
 *   message: (message: any) => void}} Reader `isPastGone`: the node would not resume the stream
 */

// After a longer absence a fresh snapshot is quicker than the history. An account's stream resumes
// anyway, since its owner must hear what became of their orders and loans.
const RESUME_BLOCKS_MAX = 3000;
const RETRY_MS = 2000;

export class Stream {
  /** The last height held. @type {number | undefined} */
  #height;
  /** Counts requests, so that the reply to one that was overtaken is ignored. */
  #attempt = 0;
  #flowing = false;

  /**
   * @param {Connection} connection
   * @param {Params} params @param {Reader} reader @param {() => void} forget
   */
  constructor(connection, params, reader, forget) {
    this.connection = connection;
    this.params = params;
    this.reader = reader;
    this.forget = forget;
  }

  /** Subscribes afresh, or for everything after the height `since`. @param {number} [since] */
  start(since, isPastGone = false) {
    const attempt = ++this.#attempt;
    const current = () => attempt === this.#attempt;
    const from = since === undefined ? {} : { since, chain: this.connection.info?.chain };
    this.#flowing = false;
    this.connection.call("subscribe", { ...this.params, ...from }).then(
      (reply) => {
        if (!current()) return;
        this.#height = reply.height;
        this.#flowing = true;
        if (!reply.resumed) this.reader.snapshot?.(reply, isPastGone);
      },
      (error) => {
        if (!current() || error.reason === "disconnected") return;
        if (since !== undefined) this.start(undefined, true);
        else setTimeout(() => current() && this.start(), RETRY_MS);
      },
    );
  }

  /** @param {Info} info */
  resume(info) {
    const recent = this.#height !== undefined && info.height - this.#height <= RESUME_BLOCKS_MAX;
    this.start(recent || this.params.channel === "account" ? this.#height : undefined);
  }

  /** @param {Stamp & {prev: number}} message */
  receive(message) {
    if (!this.#flowing || this.#height === undefined) return;
    if (message.prev > this.#height) {
      this.start(this.#height);
      return;
    }
    this.#height = message.height;
    this.reader.message(message);
  }

  close() {
    this.#attempt++;
    this.forget();
    // If this fails the connection is gone, and the subscription with it.
    this.connection.call("unsubscribe", this.params).catch(() => {});
  }
}

// The limit that guards a market order.

import { exact, ONE } from "../lib/exact.js";
import { Incomplete, onStep } from "./input.js";

// A cascade can empty the book between a look at the preview and the click.
const MEMORY_MS = 1500;

/** Counts the slippage from the best price of the last moment, and not only of this instant. */
export class SlippageGuard {
  /** The best price that each side can take. @type {Partial<Record<Side, string>>} */
  #best = {};
  /** @type {{side: Side, price: string, time: number}[]} */
  #gone = [];

  /** @param {Exchange} exchange */
  constructor({ liveBook, chosen }) {
    this.liveBook = liveBook;
    liveBook.watch(() => {
      this.#note("buy", liveBook.book.asks.levels[0]?.price);
      this.#note("sell", liveBook.book.bids.levels[0]?.price);
    });
    chosen.watch(() => {
      this.#gone = [];
    });
  }

  /** The worst price allowed. @param {Side} side @param {Ratio} slippage @param {Ratio} tick */
  limit(side, slippage, tick) {
    const [best, buying] = [this.#best[side], side === "buy"];
    if (!this.liveBook.loaded) throw new Incomplete("the node has yet to send the book");
    if (!best)
      throw new Incomplete(`the book shows nobody ${buying ? "selling" : "buying"} just now`);
    const from = this.#recent()
      .filter((gone) => gone.side === side)
      .map(({ price }) => exact(price))
      .reduce((a, b) => (a.above(b) === buying ? b : a), exact(best));
    return buying
      ? onStep(from.times(ONE.plus(slippage)), tick)
      : onStep(from.times(ONE.minus(slippage)), tick, "ceil");
  }

  /** @param {Side} side @param {string | undefined} best */
  #note(side, best) {
    const price = this.#best[side];
    if (price && price !== best)
      this.#gone = [...this.#recent(), { side, price, time: Date.now() }];
    this.#best[side] = best;
  }

  #recent() {
    return this.#gone.filter(({ time }) => Date.now() - time < MEMORY_MS);
  }
}

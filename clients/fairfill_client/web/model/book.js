// The local copy of an order book, with the checksum that proves it equal to the node's.

import { units } from "../lib/exact.js";

/** @typedef {{price: string, priceUnits: bigint, sizeUnits: bigint, crc: number}} BookLevel */

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

/** @param {string} text ASCII */
function crc32(text) {
  let crc = -1;
  for (let at = 0; at < text.length; at++) {
    crc = (CRC_TABLE[(crc ^ text.charCodeAt(at)) & 0xff] ?? 0) ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

class BookSide {
  /** @type {Map<string, BookLevel>} */
  #levels = new Map();
  /** @type {BookLevel[] | undefined} */
  #sorted;
  checksum = 0;

  /** @param {"a" | "b"} letter */
  constructor(letter) {
    this.letter = letter;
  }

  /** @param {Level[]} changes */
  apply(changes) {
    for (const [price, size] of changes) {
      const sizeUnits = units(size);
      const crc = sizeUnits ? crc32(`${this.letter}:${price}:${size}`) : 0;
      this.checksum = (this.checksum - (this.#levels.get(price)?.crc ?? 0) + crc) >>> 0;
      if (sizeUnits) this.#levels.set(price, { price, priceUnits: units(price), sizeUnits, crc });
      else this.#levels.delete(price);
      this.#sorted = undefined;
    }
  }

  /** Best first. */
  get levels() {
    const rising = this.letter === "a";
    this.#sorted ??= [...this.#levels.values()].sort((a, b) =>
      a.priceUnits < b.priceUnits === rising ? -1 : 1,
    );
    return this.#sorted;
  }
}

export class Book {
  bids = new BookSide("b");
  asks = new BookSide("a");
  /** @type {Calls | null} */
  calls = null;
  inStep = false;

  get checksum() {
    return (this.bids.checksum + this.asks.checksum) >>> 0;
  }

  /** @param {BookMessage} message */
  apply(message) {
    this.bids.apply(message.bids);
    this.asks.apply(message.asks);
    this.calls = message.calls;
    this.inStep = this.checksum === message.checksum;
  }
}

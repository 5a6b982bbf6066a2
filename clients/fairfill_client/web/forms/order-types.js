// The types of order that the ticket offers.

/** The fields that each needs beside the amount, and what it does.
 * @type {Record<string, {fields: string[], hint: string}>} */
export const TYPES = {
  gtc: { fields: ["price"], hint: "Trades at this price or better. The rest waits in the book." },
  market: {
    fields: ["slippage"],
    hint: "Trades now, no further from the best price than the slippage.",
  },
  post_only: {
    fields: ["price"],
    hint: "Only waits in the book. It is refused if it would trade at once.",
  },
  ioc: {
    fields: ["price"],
    hint: "Trades what it can now, at this price or better. The rest is cancelled.",
  },
  fok: { fields: ["price"], hint: "Trades all of it now, at this price or better, or none of it." },
  stop_loss: {
    fields: ["stop", "limit"],
    hint: "Waits for the price to fall to the stop and sells, or to rise to it and buys.",
  },
  take_profit: {
    fields: ["stop", "limit"],
    hint: "Waits for the price to rise to the stop and sells, or to fall to it and buys.",
  },
  trail: {
    fields: ["trail", "limit"],
    hint: "Sells once the price is this far below its peak, or buys this far above its low.",
  },
  oco: {
    fields: ["price", "stop", "limit"],
    hint: "A limit order and a stop loss. Whichever trades first cancels the other.",
  },
};

/** These take from the book at the price in the ticket. */
export const TAKING = ["gtc", "ioc", "fok"];
/** These wait for a trade to fire them. */
export const STOPS = ["stop_loss", "take_profit", "trail", "oco"];
/** These are refused at a price that would trade at once. */
export const RESTING = ["post_only", "oco"];

// A short guide to the words on screen, with this node's own figures in it.

import { el, paragraph } from "../lib/dom.js";
import { digits, duration, rate } from "../lib/format.js";
import { ORDERINGS } from "../rules/words.js";
import { chapter, openDialog } from "./dialog.js";

/** @param {string} heading @param {string} text */
const topic = (heading, text) => chapter(heading, paragraph(text));

/** @param {Coin} coin */
function aboutCoin(coin) {
  const [debt, backing] = [coin.symbol, coin.backing.symbol];
  return [
    topic(
      "Borrowing and the feed",
      `Every ${debt} is someone's debt, borrowed against ${backing}. The feed is the outside price of
      ${backing}, and a position's ratio is collateral × feed ÷ debt.`,
    ),
    topic(
      "Margin calls and the squeeze price",
      `At a ratio of ${digits(coin.maintenanceRatio)} or below, the engine sells a position's collateral to
      buy its debt back. It accepts no less than the squeeze price, the feed ÷ ${digits(coin.squeezeRatio)},
      and waits there in the book if nobody bids that much.`,
    ),
    topic(
      "Force settlement",
      `Any holder may hand ${debt} in. After ${duration(coin.settleDelayMs)} the weakest position pays for it in
      ${backing}, at the feed less ${rate(coin.settleOffset)}. This is what ties ${debt} to its feed.`,
    ),
    topic(
      "Black swans",
      `If the weakest position could not repay even at the squeeze price or the best bid, every position
      is closed into a fund that holders redeem from. ${debt} revives once the fund, with any
      collateral that bidders add, is worth more than ${digits(coin.maintenanceRatio)} times the supply.`,
    ),
  ];
}

/** @param {Exchange} exchange */
export function openGuide({ info, margin }) {
  const timed = info.block_ms ? `every ${info.block_ms} ms` : "as soon as one waits";
  const pace = info.manual_blocks ? "whenever it is told to" : timed;
  openDialog("How this exchange works", [
    topic(
      "Blocks",
      `The node gathers orders and seals them into a block ${pace}. ${ORDERINGS[info.ordering]}
      Each bar at the foot of the page is a block: click one to see inside.`,
    ),
    topic(
      "Makers, takers and rounding",
      `The order already in the book is the maker, and sets the price. Prices are exact fractions
      but amounts are whole units, so a match is often rounded, always against the smaller order.
      Click any trade to see the sums.`,
    ),
    topic(
      "Worth and profit",
      `Your worth is all that you hold, less your debt, at today's prices. Your profit compares
      that with having made no trade this round. So in a crash your worth can fall while your
      profit rises.`,
    ),
    ...(margin ? aboutCoin(margin.coin) : []),
    topic(
      "Keyboard",
      `Tab moves between panels, and the arrow keys move within the book, the trades, the margin
      calls and the blocks. Enter opens a row and Escape closes it.`,
    ),
    el("p", "dim", `fairfill ${info.version}, ledger ${info.chain}`),
  ]);
}

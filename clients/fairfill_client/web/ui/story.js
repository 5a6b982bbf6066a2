// One line that tells the room what is going on in the market on screen.

import { byId, write } from "../lib/dom.js";
import { brief, capital, counted, digits, duration, gap, grouped } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { headroom, loanOf } from "../rules/loans.js";
import { describeStatus, ratioText, UNTIL_OPEN } from "../rules/words.js";

/** @typedef {[mood: string, tag: string, text: string]} Story */

// Most margin calls are over within a block, which is too quick to read about.
const AFTERMATH_MS = 8000;

/** @param {Exchange} exchange @param {Margin} margin @returns {Story} */
function ofSmartcoin({ genesis, connection, liveBook }, margin) {
  const { coin, feed, squeeze, totals, called, ladder, happenings } = margin;
  const [debt, backing] = [coin.symbol, coin.backing.symbol];
  const limit = digits(coin.maintenanceRatio);
  if (totals.settled) {
    const wait = duration(totals.next_maintenance - connection.nodeTime);
    const text = `Every loan closed into a fund of ${brief(totals.fund)} ${backing} for ${debt}'s holders.
      It revives if the feed recovers, or if collateral bids cover it in ${wait}.`;
    return ["swan", "Global settlement", text];
  }
  if (!feed || !squeeze) {
    const text = `${debt} has no price feed, so nobody can borrow it or be called. Orders trade as usual.`;
    return ["", "No feed", text];
  }
  if (called.size) {
    const { calls } = liveBook.book;
    const price = calls ? grouped(calls.price) : genesis.listed(coin, squeeze).text;
    const text = `${counted(called.size, "position")} at or below the ratio of ${limit} must buy ${debt} back.
      Their ${backing} is on offer at the squeeze price, ${price}, weakest first.`;
    return ["call", "Margin call", text];
  }
  const recent = happenings.filter(({ time }) => connection.nodeTime - time < AFTERMATH_MS);
  if (recent.some(({ event }) => event.type === "revival")) {
    return ["calm", "Revived", `${debt} is backed by loans again, and can be borrowed as before.`];
  }
  const sold = new Set(
    recent.flatMap(({ event }) => (event.type === "margin_fill" ? [event.account] : [])),
  );
  if (sold.size) {
    const text = `The feed took ${counted(sold.size, "position")} down to the ratio of ${limit}, so the engine sold
      ${backing} collateral into the book to buy ${debt} back. Click a trade marked CALL to see how.`;
    return ["call", "Margin call", text];
  }
  const intro = `${debt} is borrowed against ${backing}, and a loan is called when its ratio falls to ${limit}.`;
  const weakest = ladder?.[0];
  if (!weakest || weakest.called) return ["calm", "Calm", intro];
  const room = gap(headroom(coin, loanOf(weakest), feed), 1);
  const text = `${intro} The weakest, ${weakest.account}, stands at ${ratioText(weakest.ratio)}:
    a fall of ${room} in ${backing} would call it.`;
  return ["calm", "Calm", text];
}

/** @param {Exchange} exchange @returns {Story} */
function tell(exchange) {
  const { coin, rounding, status, base } = exchange.market;
  if (exchange.account.suspended)
    return ["swan", "Suspended", "The operator has suspended your account, so it cannot trade."];
  if (status === "post_only") {
    const text = `${capital(UNTIL_OPEN)}. So the makers are in place before anything trades.`;
    return ["call", describeStatus(exchange.market, exchange.connection.nodeTime), text];
  }
  if (status === "halted") {
    return [
      "call",
      "Halted",
      "The operator has halted this market. Orders can be cancelled, but not placed.",
    ];
  }
  if (coin?.prediction) {
    const [yes, backing] = [coin.symbol, coin.backing.symbol];
    const text = exchange.marginOf(coin).totals.settled
      ? `The issuer has resolved ${yes}. Holders redeem it for ${backing} under Settle.`
      : `${coin.description} Only if ${coin.issuer ?? "its issuer"} resolves it does ${yes} pay out: 1 ${backing} for yes,
        and nothing for no. Its price is the market's odds. To bet against it, borrow ${yes} and sell it.`;
    return ["", "Prediction market", text];
  }
  if (exchange.marketMargin?.loaded) return ofSmartcoin(exchange, exchange.marketMargin);
  if (base.description) return ["", base.symbol, base.description];
  const text =
    rounding === "cap4"
      ? `Matches round as Stellar's do: against the smaller order, and never by more than 1% of the
        price. Swaps can pass through this market.`
      : "Matches round as BitShares' do: against the smaller order, and never to something for nothing.";
  return ["", `${rounding} market`, text];
}

/** @param {Exchange} exchange */
export function mountStory(exchange) {
  const { marginChanged, chosen, genesis, countdown, account } = exchange;
  paint([marginChanged, chosen, genesis, countdown, account], () => {
    const [mood, tag, text] = tell(exchange);
    byId("story").className = mood;
    write(byId("story-tag"), tag);
    write(byId("story-text"), text);
  });
}

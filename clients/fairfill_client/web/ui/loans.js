// The visitor's positions, settlement requests and past margin calls.

import { editPosition } from "../forms/borrow.js";
import { button, byId, el, fill, rowsOf, showList, write, writeEach } from "../lib/dom.js";
import { sum } from "../lib/exact.js";
import { amountOf, digits, duration, grouped, moment, money, NOTHING } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { callPrice, loanOf, ratioOf, standing } from "../rules/loans.js";
import { describePenalty, ratioText } from "../rules/words.js";
import { explainMarginEvent, listedPrice } from "./explain-margin.js";

/** @param {Exchange} exchange @param {import("../model/own-calls.js").OwnCall} call */
function pastCall(exchange, { asset, event, fills, height, time }) {
  const coin = exchange.genesis.coin(asset);
  const { backing } = coin;
  /** @param {...Child} parts */
  const item = (...parts) => el("li", "", el("time", "dim", moment(time)), " ", ...parts);
  if (event.type === "position_seized") {
    const explain = () => explainMarginEvent(exchange, coin, height, "global_settlement");
    return item(
      el("b", "sell", "Global settlement."),
      ` It took ${money(event.collateral_paid, backing.symbol)} and cleared your debt of ${money(event.debt, asset)}. `,
      button("link", explain, "Explain"),
    );
  }
  if (event.type !== "margin_call" && event.type !== "margin_fill") return null;
  // A call that began too long before its sales to be found has only the feed of the first.
  const ratio = event.type === "margin_call" ? `, and your ratio ${ratioText(event.ratio)}` : "";
  const start = event.feed && ` The feed was ${listedPrice(exchange, coin, event.feed)}${ratio}.`;
  const [sold, covered] = [sum(fills, "collateral_paid"), sum(fills, "debt_covered")];
  const penalty = describePenalty(coin, fills);
  const outcome = fills.length
    ? ` It sold ${digits(sold, 12)} ${backing.symbol} to cover ${digits(covered, 12)} ${asset}${penalty && `, with ${penalty}`}.`
    : " Nothing was sold.";
  return item(el("b", "call", "Margin call."), start, outcome);
}

/** @param {Exchange} exchange */
export function mountLoans(exchange) {
  const { account, genesis, connection } = exchange;
  /** @param {Coin} coin */
  function create(coin) {
    const adjust = button("small", () => editPosition(coin), "Adjust");
    return el("tr", "", el("td"), el("td"), el("td"), el("td"), el("td", "actions", adjust));
  }
  /** @param {HTMLElement} row @param {Coin} coin */
  function update(row, coin) {
    const loan = loanOf(account.positions.get(coin.symbol));
    const feed = coin.prediction ? null : exchange.marginOf(coin).feed;
    const ratio = feed && ratioOf(loan, feed);
    const mood = ratio ? standing(coin, ratio) : "";
    const limit = coin.prediction ? "never" : genesis.listed(coin, callPrice(coin, loan)).text;
    row.className = mood;
    writeEach(row.children, [
      amountOf(loan.debt, coin),
      amountOf(loan.collateral, coin.backing),
      ratio ? grouped(ratio.up(3)) : NOTHING,
      mood === "called" ? "CALLED" : limit,
    ]);
  }
  const past = byId("past-calls");
  paint([account, exchange.ownCalls], () => {
    const fresh = el("ul", "", ...exchange.ownCalls.all.map((call) => pastCall(exchange, call)));
    if (fresh.textContent !== past.textContent) fill(past, ...fresh.children);
  });
  paint([account, exchange.marginChanged], () => {
    const count = account.positions.size + account.settlements.length;
    const owed = genesis.coins.filter((coin) => account.positions.has(coin.symbol));
    showList(rowsOf("loans"), owed, (coin) => coin.symbol, create, update);
    write(byId("tab-loans"), count ? `Loans (${count})` : "Loans");
    const requests = account.settlements.map(({ amount, asset, due }) => {
      const wait = due - connection.nodeTime;
      const when = wait > 0 ? `in ${duration(wait)}` : "as soon as the volume cap allows";
      return el("li", "", `${money(amount, asset)} will be force-settled ${when}.`);
    });
    fill(byId("settlements"), ...requests);
  });
}

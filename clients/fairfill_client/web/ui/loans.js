// The visitor's positions and settlement requests.

import { editPosition } from "../forms/borrow.js";
import { button, byId, el, fill, keyedList, rowsOf, write, writeEach } from "../lib/dom.js";
import { duration, grouped, money, NOTHING } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { callPrice, loanOf, ratioOf, standing } from "../rules/loans.js";

/** @typedef {import("../model/exchange.js").Exchange} Exchange */

/** @param {Exchange} exchange */
export function mountLoans(exchange) {
  const { account, genesis, connection } = exchange;
  /** @param {import("../model/genesis.js").Coin} coin */
  function create(coin) {
    const actions = el(
      "td",
      "actions",
      button("small", () => editPosition(coin), "Adjust"),
    );
    return el("tr", "", el("td"), el("td"), el("td"), el("td"), actions);
  }
  const show = keyedList(
    rowsOf("loans"),
    (coin) => coin.symbol,
    create,
    (row, coin) => {
      const loan = loanOf(account.positions.get(coin.symbol));
      const feed = coin.prediction ? null : exchange.marginOf(coin).feed;
      const ratio = feed && ratioOf(loan, feed);
      const mood = ratio ? standing(coin, ratio) : "";
      const limit = coin.prediction ? "never" : genesis.listed(coin, callPrice(coin, loan)).text;
      row.className = mood;
      writeEach(row.children, [
        money(loan.debt.down(coin.precision), coin.symbol),
        money(loan.collateral.down(coin.backing.precision), coin.backing.symbol),
        ratio ? grouped(ratio.up(3)) : NOTHING,
        mood === "called" ? "CALLED" : limit,
      ]);
    },
  );
  paint([account, exchange.marginChanged], () => {
    const count = account.positions.size + account.settlements.length;
    show(genesis.coins.filter((coin) => account.positions.has(coin.symbol)));
    write(byId("tab-loans"), count ? `Loans (${count})` : "Loans");
    const requests = account.settlements.map(({ amount, asset, due }) => {
      const wait = due - connection.nodeTime;
      const when = wait > 0 ? `in ${duration(wait)}` : "as soon as the volume cap allows";
      return el("li", "", `${money(amount, asset)} will be force-settled ${when}.`);
    });
    fill(byId("settlements"), ...requests);
  });
}

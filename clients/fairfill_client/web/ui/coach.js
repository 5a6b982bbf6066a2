// Leads a newcomer through a first trade, its explanation and a first loan, one step at a time.

import { editPosition } from "../forms/borrow.js";
import { kept } from "../lib/browser.js";
import { button, byId, fill, paragraph } from "../lib/dom.js";
import { paint } from "../lib/observe.js";
import { explainTradeById } from "./explain.js";
import { openLogin } from "./identity.js";

/** @typedef {{text: string, verb: string, act: () => void}} Step */

/** @param {Exchange} exchange @param {Ticket} ticket */
export function mountCoach(exchange, ticket) {
  const { account } = exchange;
  const box = byId("coach");
  /** @type {Set<string>} */
  const done = new Set(kept.read("coach") ?? []);
  let shown = "";

  /** @param {string} id */
  function finish(id) {
    if (done.has(id)) return;
    done.add(id);
    kept.write("coach", [...done]);
    repaint();
  }

  /** @returns {Step | undefined} */
  function nextStep() {
    if (!account.name) {
      if (exchange.info.registration !== "open" || !exchange.info.faucet) return undefined;
      const text = "It is all play money, and one click gets you some.";
      return { text, verb: "Choose a name or log in", act: () => openLogin(exchange) };
    }
    if (!account.loaded || done.has("all")) return undefined;
    const { base, quote } = exchange.market;
    const fill = account.fills.find((own) => own.trade_id !== null);
    if (!fill) {
      if (!exchange.tape.trades.length || !(account.free(base).n || account.free(quote).n))
        return undefined;
      const text = account.free(quote).n
        ? `Start by buying a little ${base.symbol} with your ${quote.symbol}.`
        : `You have ${base.symbol} but no ${quote.symbol} yet. Start by selling a little.`;
      return { text, verb: "Fill in the ticket", act: ticket.suggest };
    }
    if (!done.has("explain")) {
      const act = () => {
        explainTradeById(exchange, fill.market, fill.trade_id ?? 0);
        finish("explain");
      };
      return { text: "You have traded. Why at that price?", verb: "Explain my fill", act };
    }
    const coin = exchange.margin?.coin;
    if (account.positions.size) finish("borrow");
    if (!coin || done.has("borrow")) return undefined;
    const text = `Now borrow ${coin.symbol} at a risky ratio, and see a margin call from the inside.`;
    return { text, verb: "Set up a risky loan", act: () => editPosition(coin, "risky") };
  }

  const repaint = paint([account, exchange.chosen, exchange.tape, exchange.connection], () => {
    const step = nextStep();
    box.hidden = !step;
    if (!step || shown === `${account.name} ${step.text}`) return;
    shown = `${account.name} ${step.text}`;
    const dismiss = account.name && button("quiet", () => finish("all"), "✕");
    if (dismiss) dismiss.setAttribute("aria-label", "Stop showing tips");
    fill(box, paragraph(`${step.text} `, button("link", step.act, step.verb)), dismiss);
  });
}

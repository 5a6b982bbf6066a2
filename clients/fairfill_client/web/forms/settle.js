// Force settlement, and redemption once a coin is globally settled.

import { byId, el, facts } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { duration, money, rate } from "../lib/format.js";
import { settlementValue } from "../rules/loans.js";
import { toast } from "../ui/notices.js";
import { Form, problem } from "./form.js";
import { Incomplete, readAmount } from "./input.js";

/** @param {Exchange} exchange */
export function mountSettle(exchange) {
  const { account, genesis } = exchange;
  const form = new Form(exchange, "settle");
  form.offer("coin", () => genesis.coins);
  const margin = () => exchange.marginOf(genesis.coin(form.input("coin").value));

  let seen = { margin: margin(), settled: false, loaded: false };

  /** One operation either redeems or force-settles, so an amount typed for one is not kept for the other. */
  function noticeChange() {
    const now = { margin: margin(), settled: margin().totals.settled, loaded: margin().loaded };
    const flipped = seen.loaded && now.margin === seen.margin && now.settled !== seen.settled;
    seen = now;
    if (!flipped || !form.input("amount").value) return;
    form.input("amount").value = "";
    const news = now.settled
      ? "is globally settled, so this now redeems"
      : "has revived, so this is now a force settlement";
    toast(`${now.margin.coin.symbol} ${news}. Enter the amount again if you want that.`, "call");
  }
  exchange.marginChanged.watch(noticeChange);

  function request() {
    const { coin } = margin();
    const amount = readAmount(form.input("amount").value, "amount", coin);
    return {
      amount,
      op: { op: "settle", asset: coin.symbol, amount: amount.down(coin.precision) },
    };
  }

  async function outcome() {
    const { coin, feed, totals } = margin();
    const { amount, op } = request();
    const { result } = await form.quote(op);
    if (totals.settled || !feed)
      return facts(["You receive", money(result.received ?? "0", coin.backing.symbol)]);
    const value = settlementValue(coin, amount, feed).down(coin.backing.precision);
    return facts(
      ["At today's feed", money(value, coin.backing.symbol)],
      ["Due in", duration(coin.settleDelayMs)],
    );
  }

  form.start({
    label() {
      noticeChange();
      const { coin, totals } = margin();
      form.caption({ coin: coin.symbol, free: form.available(coin) });
      return {
        verb: `${totals.settled || coin.prediction ? "Redeem" : "Force-settle"} ${coin.symbol}`,
      };
    },
    async preview() {
      const { coin, totals } = margin();
      const [debt, backing] = [coin.symbol, coin.backing.symbol];
      if (coin.prediction && !totals.settled) {
        throw new Incomplete(`${debt} can be redeemed once its issuer has resolved the event`);
      }
      const terms = totals.settled
        ? `${debt} is globally settled, so it redeems at once from a fund of ${money(totals.fund, backing)}.`
        : `After ${duration(coin.settleDelayMs)} the weakest position pays you ${backing}, at that moment's feed
          less ${rate(coin.settleOffset)}. A request cannot be withdrawn, and at most ${rate(coin.settleVolume)} of
          the supply settles between two maintenances.`;
      return [await outcome().catch(problem), el("p", "dim", terms)];
    },
    async submit() {
      const { coin, totals } = margin();
      const { op } = request();
      // After an outage the page's own state may still be catching up, so the node is asked.
      const { sent = op.amount, received } = await account.submit(op, async () => {
        const { result } = await exchange.connection.call("quote", {
          op: { ...op, account: account.name },
        });
        const redeems = result.received !== undefined;
        const news = redeems ? "has been globally settled" : "has revived";
        return result.ok && redeems !== totals.settled && `${coin.symbol} ${news}`;
      });
      form.input("amount").value = "";
      if (received) {
        const { fee = "0" } = [...account.redemptions.values()].at(-1) ?? {};
        const less = exact(fee).n ? `, less a fee of ${money(fee, coin.backing.symbol)}` : "";
        return `Redeemed ${money(sent, coin.symbol)} for ${money(received, coin.backing.symbol)}${less}.`;
      }
      byId("tab-loans").click();
      return `${money(op.amount, coin.symbol)} will be force-settled in ${duration(coin.settleDelayMs)}.`;
    },
  });
  form.onChip((share) =>
    form.setAmount("amount", account.free(margin().coin).times(share), margin().coin),
  );
}

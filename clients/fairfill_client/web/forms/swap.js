// Swaps: every short route is quoted, and the best is taken.

import { el, facts, table } from "../lib/dom.js";
import { exact, fromUnits, ONE } from "../lib/exact.js";
import { digits, money } from "../lib/format.js";
import { smallest } from "../rules/rounding.js";
import { routes } from "../rules/routes.js";
import { Form } from "./form.js";
import { Incomplete, readAmount } from "./input.js";

// `max_send` need not be funded, so a quote can leave it as good as unlimited.
const UNLIMITED_UNITS = 2n ** 62n;

/** @param {Exchange} exchange */
export function mountSwap(exchange) {
  const { genesis } = exchange;
  const books = () => genesis.markets.filter((market) => market.rounding === "cap4");
  const assets = () => [...new Set(books().flatMap((market) => [market.base, market.quote]))];
  const form = new Form(exchange, "swap");
  form.offer("from", assets);
  form.offer("to", assets);
  form.input("to").value = assets().at(-1)?.symbol ?? "";
  const ends = () => ({
    from: genesis.asset(form.input("from").value),
    to: genesis.asset(form.input("to").value),
    sending: form.input("fixed").value === "send",
  });

  /** Quotes every route, best first, and makes the operation that takes the best. */
  async function plan() {
    const { from, to, sending } = ends();
    const typed = form.typed();
    if (from === to) throw new Incomplete("choose two different assets");
    const paths = routes(books(), from, to).map((path) => path.map((asset) => asset.symbol));
    if (!paths.length)
      throw new Incomplete(`no chain of cap4 markets joins ${from.symbol} to ${to.symbol}`);
    const fixed = sending ? from : to;
    const amount = readAmount(form.input("amount").value, "amount", fixed).down(fixed.precision);
    const slippage = exact(form.input("slippage").value);
    const open = sending
      ? { send: amount, min_receive: smallest(to).down(to.precision) }
      : {
          receive: amount,
          max_send: fromUnits(UNLIMITED_UNITS, from.precision).down(from.precision),
        };

    const outcomes = await Promise.allSettled(
      paths.map(async (path) => {
        const { sent = "0", received = "0" } = (await form.quote({ op: "swap", path, ...open }))
          .result;
        return { path, sent, received, rate: exact(received).over(exact(sent)) };
      }),
    );
    const offers = outcomes.flatMap((outcome) =>
      outcome.status === "fulfilled" ? [outcome.value] : [],
    );
    const [best] = offers.sort(
      (a, b) => Number(b.rate.above(a.rate)) - Number(a.rate.above(b.rate)),
    );
    if (!best) throw /** @type {PromiseRejectedResult} */ (outcomes[0]).reason;
    const limit = sending
      ? { min_receive: exact(best.received).times(ONE.minus(slippage)).up(to.precision) }
      : { max_send: exact(best.sent).times(ONE.plus(slippage)).down(from.precision) };
    const op = { op: "swap", path: best.path, ...open, ...limit };
    return { typed, from, to, sending, best, offers, op };
  }

  /** The limit that is sent is the one that was shown. @type {Awaited<ReturnType<typeof plan>> | undefined} */
  let shown;

  form.start({
    label() {
      const { from, to, sending } = ends();
      form.caption({ unit: (sending ? from : to).symbol, free: form.available(from) });
      return { verb: `Swap ${from.symbol} for ${to.symbol}` };
    },
    async preview() {
      shown = await plan();
      const { from, to, sending, best, offers, op } = shown;
      const rows = offers.map((offer) => [
        `${offer.path.join(" → ")}${offer === best ? " ✓" : ""}`,
        sending ? money(offer.received, to.symbol) : money(offer.sent, from.symbol),
      ]);
      return [
        facts(
          ["You pay", money(best.sent, from.symbol)],
          ["You receive", money(best.received, to.symbol)],
          sending
            ? ["At worst you receive", money(op.min_receive ?? "", to.symbol)]
            : ["At worst you pay", money(op.max_send ?? "", from.symbol)],
          [`${to.symbol} per ${from.symbol}`, digits(best.rate, 6)],
        ),
        table(["Route", sending ? "Yields" : "Costs"], rows),
        el("p", "dim", "Every hop happens, or none does."),
      ];
    },
    async submit() {
      const { from, to, op } = shown?.typed === form.typed() ? shown : await plan();
      const { sent = "0", received = "0" } = await exchange.account.submit(op);
      form.input("amount").value = "";
      return `Swapped ${money(sent, from.symbol)} for ${money(received, to.symbol)}.`;
    },
  });
}

// Opening and adjusting a position. The fields hold what the position will be, not the change.

import { byId, el, facts, paragraph } from "../lib/dom.js";
import { exact, Ratio } from "../lib/exact.js";
import { amountOf, digits, gap, grouped, trimmed } from "../lib/format.js";
import { callPrice, gauge, headroom, loanOf, ratioOf, standing } from "../rules/loans.js";
import { confirmFirst } from "../ui/dialog.js";
import { showForm } from "../ui/navigation.js";
import { toast } from "../ui/notices.js";
import { Form, problem } from "./form.js";
import { Incomplete, readAmount, readNumber, roundish, spellPrice } from "./input.js";

/** @typedef {import("../rules/loans.js").Loan} Loan */

// A suggested loan puts up about this share of the free collateral.
const SUGGESTED_SHARE = new Ratio(1n, 5n);
const RISKY = exact("1.02");
const CALLED_AT_ONCE =
  "At this ratio you are margin-called at once: your collateral is sold into the book to repay the debt.";
const VERBS = {
  present: ["borrow", "repay", "lock", "get back"],
  past: ["borrowed", "repaid", "locked", "got back"],
};

/** Opens the form on a coin. @type {(coin: Coin, preset?: "risky") => void} */
export let editPosition = () => {};

/** @param {Coin} coin @param {Loan} loan @param {Ratio} feed
 * @param {Genesis} genesis */
function describeRisk(coin, loan, feed, genesis) {
  const limit = genesis.listed(coin, callPrice(coin, loan));
  const ratio = ratioOf(loan, feed);
  const mood = standing(coin, ratio);
  const meter = el("div", `meter ${mood}`);
  meter.style.setProperty("--share", `${gauge(coin, ratio, 3n)}%`);
  const fall =
    mood === "called"
      ? "at once"
      : `if ${coin.backing.symbol} falls ${gap(headroom(coin, loan, feed), 1)}`;
  return [
    meter,
    facts(
      ["Ratio", el("b", mood, grouped(ratio.up(3)))],
      ["Call price", `${limit.text} ${limit.unit}`],
      [`Called at ${digits(coin.maintenanceRatio)}`, fall],
    ),
  ];
}

/** @param {Coin} coin @param {Loan} change @param {keyof typeof VERBS} tense */
function describeChange(coin, { debt, collateral }, tense) {
  const [borrow, repay, lock, release] = VERBS[tense];
  const parts = [
    debt.n !== 0n && `${debt.n > 0n ? borrow : repay} ${amountOf(debt.abs(), coin)}`,
    collateral.n !== 0n &&
      `${collateral.n > 0n ? lock : release} ${amountOf(collateral.abs(), coin.backing)}`,
  ];
  return parts.filter(Boolean).join(" and ");
}

/** @param {Exchange} exchange */
export function mountBorrow(exchange) {
  const { account, genesis } = exchange;
  const form = new Form(exchange, "borrow");
  const [debt, collateral, target] = [
    form.input("debt"),
    form.input("collateral"),
    form.input("target"),
  ];
  form.offer("coin", () => genesis.coins);
  const chosenCoin = () => genesis.coin(form.input("coin").value);
  const position = () => account.positions.get(chosenCoin().symbol);
  /** Until it is edited, each field follows the position, which margin calls may change.
   * @type {Set<EventTarget | null>} */
  const edited = new Set();
  /** The debt that the typed one was meant to replace. @type {string | undefined} */
  let debtSeen;
  let sending = false;

  function followPosition() {
    if (sending) return;
    const held = position();
    // A figure that was a repayment could now be a new loan.
    if (debtSeen && debtSeen !== held?.debt && edited.delete(debt)) {
      toast("Your debt changed while you were typing, so the form shows it afresh.", "call");
    }
    debtSeen = held?.debt;
    if (!edited.has(debt)) debt.value = held ? trimmed(held.debt) : "";
    if (!edited.has(collateral)) collateral.value = held ? trimmed(held.collateral) : "";
    if (!edited.has(target)) target.value = held?.target_ratio ?? "";
  }
  account.watch(followPosition);

  /** @returns {Loan} */
  function wanted() {
    const coin = chosenCoin();
    const owed = readAmount(debt.value, "debt that you want", coin, readNumber);
    if (coin.prediction) return { debt: owed, collateral: owed };
    return {
      debt: owed,
      collateral: readAmount(collateral.value, "collateral", coin.backing, readNumber),
    };
  }

  /** @param {Loan} loan */
  function adjustment(loan) {
    const [coin, now] = [chosenCoin(), loanOf(position())];
    const change = {
      debt: loan.debt.minus(now.debt),
      collateral: loan.collateral.minus(now.collateral),
    };
    if (!change.debt.n && !change.collateral.n)
      throw new Incomplete("change the debt or the collateral");
    const goal =
      target.value.trim() && loan.debt.n && !coin.prediction
        ? readNumber(target.value, "target ratio")
        : null;
    const op = {
      op: "adjust_position",
      asset: coin.symbol,
      debt: change.debt.down(coin.precision),
      collateral: change.collateral.down(coin.backing.precision),
      ...(goal ? { target_ratio: spellPrice(goal) } : {}),
    };
    return { op, coin, change };
  }

  /** @param {Loan} loan */
  async function adjust(loan) {
    const { op, coin, change } = adjustment(loan);
    const shown = position();
    const raisesRisk = change.debt.n > 0n || change.collateral.n < 0n;
    const { feed } = exchange.marginOf(coin);
    const ratio = feed && !coin.prediction && loan.debt.n > 0n && ratioOf(loan, feed);
    const isCalled = raisesRisk && ratio && standing(coin, ratio) === "called";
    // The operation is a change, which would make something else of another position.
    const premise = async () => {
      const { positions } = await exchange.connection.call("get_account", {
        account: account.name,
      });
      const now = positions.find(({ asset }) => asset === coin.symbol);
      const isSame = now?.debt === shown?.debt && now?.collateral === shown?.collateral;
      if (!isSame) return "your position has changed";
      if (isCalled || !raisesRisk) return false;
      const quote = await exchange.connection.call("quote", {
        op: { ...op, account: account.name },
      });
      return quote.own_fills.length > 0 && "the loan would now be called at once";
    };
    const send = async () => {
      sending = true;
      await account.submit(op, premise).finally(() => {
        sending = false;
      });
      edited.clear();
      followPosition();
      byId("tab-loans").click();
      return `You ${describeChange(coin, change, "past")}.`;
    };
    if (!isCalled) return send();
    await form.quote(op);
    await confirmFirst(
      "This loan is called at once",
      [el("p", "warning", CALLED_AT_ONCE)],
      "Borrow and be called",
      async () => toast(await send()),
    );
  }

  /** Sets the collateral for a multiple of the lowest ratio allowed. @param {Ratio} multiple */
  function chooseRatio(multiple) {
    const coin = chosenCoin();
    const { feed } = exchange.marginOf(coin);
    if (!feed) return;
    const perCoin = coin.openingRatio.times(multiple).over(feed);
    let owed = roundish(account.free(coin.backing).times(SUGGESTED_SHARE).over(perCoin), coin);
    try {
      owed = readAmount(debt.value, "debt", coin);
    } catch {
      form.setAmount("debt", owed.n ? owed : exact("100"), coin);
      owed = exact(debt.value);
    }
    edited.add(debt).add(collateral);
    form.setAmount(
      "collateral",
      exact(owed.times(perCoin).up(coin.backing.precision)),
      coin.backing,
    );
  }

  form.start({
    label() {
      const [coin, held] = [chosenCoin(), position()];
      followPosition();
      if (coin.prediction) collateral.value = debt.value;
      collateral.readOnly = coin.prediction;
      for (const part of [target.parentElement, form.element.querySelector(".chips")]) {
        part?.toggleAttribute("hidden", coin.prediction);
      }
      form.input("close").hidden = !held;
      form.caption({ coin: coin.symbol, backing: coin.backing.symbol });
      return { verb: held ? "Adjust position" : `Borrow ${coin.symbol}` };
    },
    async preview() {
      const coin = chosenCoin();
      const { feed, totals, loaded } = exchange.marginOf(coin);
      if (!loaded) throw new Incomplete(`the node has yet to send ${coin.symbol}'s feed`);
      if (totals.settled)
        throw new Incomplete(`${coin.symbol} is globally settled, so it cannot be borrowed now`);
      if (!feed && !coin.prediction)
        throw new Incomplete(`${coin.symbol} cannot be borrowed until it has a feed`);
      if (!debt.value) {
        const terms = coin.prediction
          ? "one for one"
          : `worth over ${digits(coin.openingRatio)} times the debt`;
        throw new Incomplete(
          `lock ${coin.backing.symbol} ${terms}, and new ${coin.symbol} is issued to you`,
        );
      }
      const loan = wanted();
      const risky = feed && !coin.prediction && loan.debt.n > 0n && loan.collateral.n > 0n;
      const risk = risky ? describeRisk(coin, loan, feed, genesis) : [];
      try {
        const { op, change } = adjustment(loan);
        const { own_fills } = await form.quote(op);
        const warning = own_fills.length > 0 && el("p", "warning", CALLED_AT_ONCE);
        return [warning, ...risk, paragraph(`You ${describeChange(coin, change, "present")}.`)];
      } catch (error) {
        return [...risk, problem(error)];
      }
    },
    submit: () => adjust(wanted()),
  });

  form.element.addEventListener("input", (event) => {
    if (event.target === form.input("coin")) edited.clear();
    else edited.add(event.target);
  });
  form.onChip(chooseRatio);
  form.input("close").addEventListener("click", () => form.act(() => adjust(loanOf(undefined))));
  editPosition = (coin, preset) => {
    form.input("coin").value = coin.symbol;
    edited.clear();
    followPosition();
    showForm("borrow");
    if (preset) chooseRatio(RISKY);
    debt.focus();
  };
  exchange.chosen.watch(() => {
    if (exchange.market.coin && !edited.size)
      form.input("coin").value = exchange.market.coin.symbol;
  });
}

// Getting an account, and seeing whose it is.

import { button, byId, el, facts, write } from "../lib/dom.js";
import { money } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { chapter, closeDialog, dialogForm, field, openDialog } from "./dialog.js";
import { attempt } from "./notices.js";
import { copyButton } from "./snippets.js";

/** @typedef {import("../model/exchange.js").Exchange} Exchange */

let registering = false;

/** @param {Exchange} exchange */
export const joinLabel = ({ info }) => (info.faucet ? "Get a funded account" : "Log in");

/** One click gives an account, or asks for a key on a node that has no faucet.
 * @param {Exchange} exchange */
export async function join(exchange) {
  const { faucet } = exchange.info;
  if (!faucet) {
    openLogin(exchange);
    return;
  }
  if (registering) return;
  registering = true;
  await attempt(async () => {
    await exchange.account.register();
    const funds = Object.entries(faucet).map(([symbol, amount]) => money(amount, symbol));
    return `You are ${exchange.account.name}, with ${new Intl.ListFormat("en").format(funds) || "no funds"}.`;
  });
  registering = false;
}

/** @param {Exchange} exchange */
export function openLogin({ account, info }) {
  const [wanted, name, key] = [field("Name", ""), field("Account", ""), field("Key", "")];
  key.input.type = "password";
  key.input.autocomplete = "off";
  const register = async () => {
    const choice = wanted.input.value.trim();
    if (!/^[\w.:-]{1,64}$/.test(choice)) {
      throw new Error("a name is 1 to 64 letters, digits, dots, colons, dashes or underscores");
    }
    await account.register(choice);
  };
  const logIn = () =>
    account.logIn({ account: name.input.value.trim(), key: key.input.value.trim() });
  openDialog("Your account", [
    info.faucet
      ? chapter(
          "Open one under a name of your own",
          dialogForm("Open account", register, wanted.row),
        )
      : el("p", "", "This node has no faucet. Its genesis accounts' keys are in its keys.json."),
    chapter("Log in with a key", dialogForm("Log in", logIn, name.row, key.row)),
  ]);
}

/** @param {Exchange} exchange @param {import("../model/account.js").Credentials} credentials */
function openAccount({ account }, { account: name, key }) {
  const secret = el("code", "", "•".repeat(24));
  const logOut = () => {
    account.logOut();
    closeDialog();
  };
  openDialog("Your account", [
    facts(["Account", name], ["Key", secret]),
    el(
      "p",
      "",
      `This browser keeps the key. With it, another device or a program can trade as you. Copy it
      before you log out, because the node cannot give it back.`,
    ),
    el(
      "div",
      "pair",
      button("", () => write(secret, key), "Show key"),
      copyButton("Copy key", () => key),
      button("", logOut, "Log out"),
    ),
  ]);
}

/** @param {Exchange} exchange */
export function mountIdentity(exchange) {
  const { account } = exchange;
  const who = byId("who");
  who.hidden = false;
  who.addEventListener("click", () =>
    account.credentials ? openAccount(exchange, account.credentials) : join(exchange),
  );
  paint([account], () =>
    write(who, account.name ?? joinLabel(exchange), account.name ? "" : "primary"),
  );
}

// Getting an account, and seeing whose it is.

import { copyButton, keptByTab } from "../lib/browser.js";
import { button, byId, el, facts, paragraph, write } from "../lib/dom.js";
import { money } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { ignoreRefusal } from "../net/connection.js";
import { chapter, confirmFirst, dialogForm, field, openDialog } from "./dialog.js";
import { attempt, toast } from "./notices.js";

let registering = false;

/** @param {Exchange} exchange */
export function joinLabel({ info }) {
  if (info.registration === "closed") return "Log in";
  if (info.registration === "code") return "Join with a code";
  return info.faucet ? "Get a funded account" : "Open an account";
}

/** @param {Exchange} exchange */
function welcome({ account, info }) {
  const funds = Object.entries(info.faucet ?? {}).map(([symbol, amount]) => money(amount, symbol));
  return `You are ${account.name}, with ${new Intl.ListFormat("en").format(funds) || "no funds"}.`;
}

/** One click gives an account where anyone may register, and otherwise asks for a code or a key.
 * @param {Exchange} exchange */
export async function join(exchange) {
  if (registering) return;
  registering = true;
  await attempt(async () => {
    const { registration } = await exchange.connection.refreshInfo();
    if (registration !== "open") return showLogin(exchange);
    await exchange.account.register();
    return welcome(exchange);
  });
  registering = false;
}

/** @param {Exchange} exchange */
export const openLogin = (exchange) =>
  exchange.connection
    .refreshInfo()
    .catch(ignoreRefusal)
    .then(() => showLogin(exchange));

/** @param {Exchange} exchange */
function showLogin(exchange) {
  const { account, info } = exchange;
  const wanted = field("Name", { placeholder: "or leave it to chance" });
  const name = field("Account", { value: account.lastName ?? "" });
  const key = field("Key", { type: "password", autocomplete: "off" });
  const code = field("Join code", { value: keptByTab.read("code") ?? "" });
  const needsCode = info.registration === "code";
  const register = async () => {
    const choice = wanted.input.value.trim();
    if (!/^[\w.:-]{0,64}$/.test(choice)) {
      throw new Error("a name is 1 to 64 letters, digits, dots, colons, dashes or underscores");
    }
    if (needsCode && !code.input.value.trim())
      throw new Error("enter the join code that the host gave you");
    await account.register(choice, needsCode ? code.input.value.trim() : undefined);
    toast(welcome(exchange));
  };
  // What "Copy login" copies may be pasted whole into either field.
  for (const { input } of [name, key]) {
    input.addEventListener("input", () => {
      const [, who, secret] = input.value.match(/^\s*account: (\S+)\s+key: (.+)$/) ?? [];
      if (who && secret) [name.input.value, key.input.value] = [who, secret];
    });
  }
  const logIn = () =>
    account.logIn({ account: name.input.value.trim(), key: key.input.value.trim() });
  openDialog("Your account", [
    info.registration !== "closed" &&
      chapter(
        "Open a new one",
        dialogForm("Open account", register, needsCode && code.row, wanted.row),
      ),
    info.registration === "closed" &&
      paragraph("Registration is closed. The host can give you an account and its key."),
    chapter("Log in with a key", dialogForm("Log in", logIn, name.row, key.row)),
  ]);
}

/** @param {Exchange} exchange @param {Credentials} credentials */
function openAccount({ account }, { account: name, key }) {
  const secret = el("code", "", "•".repeat(24));
  const copyLogin = () => copyButton("Copy login", () => `account: ${name} key: ${key}`);
  const warning = `This browser will forget the key. To come back as ${name} you need both the name and the key.`;
  const logOut = () =>
    confirmFirst(
      "Log out?",
      [el("p", "warning", warning), copyLogin()],
      "Forget the key and log out",
      async () => account.logOut(),
    );
  openDialog("Your account", [
    facts(["Account", name], ["Key", secret]),
    paragraph(`This browser keeps the key. With it, another device or a program can trade as you. Copy it
      before you log out, because the node cannot give it back.`),
    el(
      "div",
      "pair",
      button("", () => write(secret, key), "Show key"),
      copyLogin(),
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
  who.addEventListener("click", ({ detail }) => {
    // The second half of a double click would open the account that the first has made.
    if (detail > 1) return;
    if (account.credentials) openAccount(exchange, account.credentials);
    else join(exchange);
  });
  paint([account, exchange.connection], () =>
    write(who, account.name ?? joinLabel(exchange), account.name ? "" : "primary"),
  );
}

"""Lies that a load worker is told. Each returns "told" or "drop" once it has had its chance."""

import json
from collections import Counter
from pathlib import Path

from fairfill_client import Connection
from tests.client.tampering import tamper


def tell(name, folder):
    """Runs in the worker. It makes the files `told`, and `enough` after ten blocks with trades."""
    counts, told = Counter(), Path(folder, "told")

    def alter(message, method, url):
        counts[method] += 1
        if counts["trades"] >= 10:
            Path(folder, "enough").touch()
        body = message.get("result") or message.get("params")
        if told.exists() or not (how := globals()[name](method, body)):
            return None
        told.touch()
        return how

    tamper(alter)


def record_requests(path):
    request = Connection.request

    def recording(self, method, params, on_reply):
        with open(path, "a") as file:
            whole = json.loads(params) if isinstance(params, bytes) else params
            print(json.dumps([method, whole]), file=file)
        request(self, method, params, on_reply)

    Connection.request = recording


def one_more(entry, key):
    entry[key] = str(int(entry[key]) + 1)
    return "told"


def wrong_level(name, body):
    return name == "book" and body["bids"] and one_more(body["bids"][0], 1)


def lost_block(name, body):
    return name == "blocks" and body["fills"] and "drop"


def forked_block(name, body):
    if name == "blocks" and body["fills"]:
        body["hash"] = "0" * 64
        return "told"


def skipped_book_message(name, body):
    if name == "book":
        body["prev"] = body["height"]
        return "told"


def skipped_account_message(name, body):
    if name == "account":
        body["prev"] = body["height"]
        return "told"


def repeated_trade(name, body):
    return name == "trades" and (body["trades"].append(body["trades"][-1]) or "told")


def unsent_last_trade(name, body):
    if name == "get_trades":
        body["items"][-1]["id"] += 1
        return "told"


def other_final_book(name, body):
    if name == "get_book":
        body["checksum"] ^= 1
        return "told"


def fill_off_by_one_unit(name, body):
    fills = (
        [event for event in body["events"] if event["type"] == "fill"] if name == "account" else []
    )
    return fills and one_more(fills[0], "received")


def balance_moved_into_locked(name, body):
    if name == "get_account":
        balance = body["balances"]["CORE"]
        balance["free"] = str(int(balance["free"]) - 1)
        return one_more(balance, "locked")


def forgotten_order(name, body):
    return name == "get_account" and body["orders"] and body["orders"].pop() and "told"


def invented_position(name, body):
    if name == "get_account":
        body["positions"].append({"asset": "USD", "debt": "0", "collateral": "0"})
        return "told"


def acknowledged_order_that_never_was(name, body):
    if name == "submit" and body["results"][0].get("status") == "open":
        body["results"][0]["order_id"] += 10**9
        return "told"


def missing_result(name, body):
    return name == "submit" and body["results"].pop() and "told"


def unreadable_message(name, body):
    return name == "book" and body.pop("prev") and "told"

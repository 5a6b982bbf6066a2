"""How many orders one address keeps open, over all the accounts that it has traded for."""

from fairfill.chain.chain import Chain
from fairfill.wire.errors import over_limit


class RestingOrders:
    def __init__(self, limit: int | None) -> None:
        self.limit = limit or 0
        # Orders that are queued, and may come to rest.
        self.placing = 0
        self._accounts: set[str] = set()
        self._open = 0
        self._counted_at = -1

    def check(self, chain: Chain, accounts: list[str], count: int) -> None:
        """Raises unless there is room for `count` more orders of these accounts."""
        self.recount(chain)
        for account in accounts:
            if account not in self._accounts:
                self._accounts.add(account)
                self._open += chain.open_orders(account)
        if self._open + self.placing + count > self.limit:
            what = "this address has too many open orders; cancel some first"
            raise over_limit("too_many_orders", "address_orders_max", self.limit, what)

    def sum_over_accounts(self, by_account: dict[str, int]) -> int:
        return sum(by_account[account] for account in by_account.keys() & self._accounts)

    def recount(self, chain: Chain) -> int:
        if self._counted_at != chain.head.height:
            counts = {account: chain.open_orders(account) for account in self._accounts}
            self._counted_at, self._open = chain.head.height, sum(counts.values())
            if not self.placing:
                self._accounts = {account for account, count in counts.items() if count}
        return self._open

"""A trader of your own. `mix.toml`, beside this file, adds three of them to the standard crowd.

fairfill simulate --mix examples/mix.toml --seconds 10m dips.jsonl
"""

from fairfill_client.traders import Op, Trader, View


class DipBuyer(Trader):
    """Buys when the price is well below its recent high, and offers it back near that high."""

    pace = 3.0  # mean seconds between turns
    dip = 0.005  # a mix may set any number that is declared like this

    def setup(self) -> None:
        self.high = 0.0

    def act(self, view: View) -> list[Op]:
        top = view.books[self.market.name]
        self.high = max(top.price, self.high * 0.9999)
        if self.account.orders or top.ask is None or top.ask > self.high * (1 - self.dip):
            return []
        amount = view.market_stake(self.market) * 0.01
        entry = self.buy(top.ask, amount, tif="ioc")
        return entry + self.sell(self.high, amount, expires=view.time + 120_000)

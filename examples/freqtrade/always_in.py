"""A freqtrade strategy that buys at once, and leaves by its stop on the exchange or at 2% up."""

from freqtrade.strategy import IStrategy


class AlwaysIn(IStrategy):
    stoploss = -0.05
    minimal_roi = {"0": 0.02}  # noqa: RUF012

    def populate_indicators(self, dataframe, metadata):
        return dataframe

    def populate_entry_trend(self, dataframe, metadata):
        return dataframe.assign(enter_long=1)

    def populate_exit_trend(self, dataframe, metadata):
        return dataframe

import pytest

from fairfill_client.traders import TradersError, read_mix
from fairfill_client.traders.mix import KINDS, STANDARD_GROUPS


def read(tmp_path, text):
    path = tmp_path / "mix.toml"
    path.write_bytes(text.encode())
    return read_mix(path)


def test_a_mix_reads_as_people_save_it(tmp_path):
    text = '\ufeffScenario = "Crash"\r\n\r\n[[Traders]]\r\nKind = "Call-Buyer"\r\n'
    mix = read(tmp_path, text + 'count = 3\r\nmarket = "core/usd"\r\npace = 1\r\n')
    (group,) = mix.groups
    assert mix.scenario == "crash"
    assert (group.kind, group.count, group.market) == (KINDS["call_buyer"], 3, "CORE/USD")
    assert group.settings == {"pace": 1}


def test_a_mix_with_no_traders_has_the_standard_crowd(tmp_path):
    assert read(tmp_path, 'scenario = "swan"').groups == STANDARD_GROUPS


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("scenario = ", "mix.toml: Invalid value"),
        ('scenario = "wild"', "unknown scenario 'wild'"),
        ("trader = 1", "unknown key 'trader'"),
        ("[traders]\nmaker = 3", r"under \[\[traders\]\]"),
        ('[prices]\n"CORE/USD" = 0', "positive numbers"),
        ('[prices]\n"CORE/USD" = 1e300', "positive numbers"),
        ("[[traders]]\ncount = 1", "needs a kind"),
        ('[[traders]]\nkind = "whale"', "unknown kind 'whale'"),
        ('[[traders]]\nkind = "maker"\ncount = -1', "count of maker"),
        ('[[traders]]\nkind = "maker"\nspred = 1', "no setting 'spred'; it has .*spread"),
        ('[[traders]]\nkind = "maker"\nrungs = 1.5', "rungs of maker must be a whole number"),
        ('[[traders]]\nkind = "maker"\npace = 0', "pace of maker must be above 0"),
        ('[[traders]]\nkind = "maker"\npace = nan', "pace of maker must be a number"),
        ('[[traders]]\nkind = "gone.py:Mine"', "cannot load gone.py"),
        ('[[traders]]\nkind = "json:JSONDecoder"', "no subclass of Trader named JSONDecoder"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, complaint):
    with pytest.raises(TradersError, match=complaint):
        read(tmp_path, text)

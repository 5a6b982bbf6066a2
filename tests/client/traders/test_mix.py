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
        ("scenario = ", "mix.toml: not valid TOML: Invalid value"),
        ('scenario = "wild"', "unknown scenario 'wild'"),
        ("trader = 1", "unknown key 'trader'"),
        ("[traders]\nmaker = 3", r"under \[\[traders\]\]"),
        ('[prices]\n"CORE/USD" = 0', "positive numbers"),
        ('[prices]\n"CORE/USD" = 1e300', "positive numbers"),
        ('[prices]\n"A/B" = "1,5"', "positive numbers"),
        ('[prices]\n"A/B" = 1\n"a/b" = 2', "'a/b' is given twice"),
        ('[prices]\n"A/B" = 2\n"B/A" = 2', "B/A is 2, but the prices above it imply 0.5"),
        ('[prices]\n"A/C" = 90\n"B/C" = 3\n"A/B" = 7', "A/B is 7, but .* imply 30"),
        ('[prices]\n"A/B" = 2\nstandard = true', r"standard stands under \[prices\]; move it"),
        ('[[traders]]\nkind = "maker"\nscenario = "swan"', "scenario stands under"),
        ('[[traders]]\nkind = "value"\nerror = 500', "error of value must be at most 10"),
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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be"])
def test_quoted_numbers_read_as_numbers_in_any_encoding(tmp_path, encoding):
    text = 'standard = "false"\n[prices]\n"A/C" = "90"\n"B/C" = "2.7"\n"A/B" = 33.3\n'
    text += '[[traders]]\nkind = "maker"\ncount = "2"\nrungs = "3"\nspread = "1e-3"'
    (tmp_path / "mix.toml").write_text(text, encoding)
    mix = read_mix(tmp_path / "mix.toml")
    assert mix.prices == {"A/C": 90, "B/C": 2.7, "A/B": 33.3}
    assert [(g.count, g.settings) for g in mix.groups] == [(2, {"rungs": 3, "spread": 0.001})]

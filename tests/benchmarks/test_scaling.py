from benchmarks.scaled import probes


def test_the_scaling_benchmark_has_a_probe_for_everything():
    assert probes.uncovered() == []


def test_it_notices_a_new_method(monkeypatch):
    monkeypatch.setattr(probes, "METHODS", [*probes.METHODS, "get_weather"])
    assert probes.uncovered() == ["method get_weather"]

from tests.chaos.run import FAULTS, WRONG, Chaos


def test_a_short_chaos_run_gets_nothing_wrong(tmp_path, records):
    chaos = Chaos(tmp_path, seed=7).run(faults=35)
    assert chaos.injected == dict.fromkeys(FAULTS, 5)
    assert [chaos.outcomes[name] for name in WRONG] == [0, 0, 0]
    assert chaos.outcomes["earthquakes"] == 5
    assert chaos.outcomes["exceeded"] >= 1

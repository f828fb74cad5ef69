from tests.chaos.run import FAULTS, Chaos
from tests.chaos.score import WRONG


def test_a_short_chaos_run_gets_nothing_wrong(tmp_path, records):
    chaos = Chaos(tmp_path, seed=7).run(faults=36)
    assert chaos.injected == dict.fromkeys(FAULTS, 3)
    assert {name: chaos.outcomes[name] for name in WRONG} == dict.fromkeys(WRONG, 0)
    assert chaos.outcomes["earthquakes"] == 6
    assert chaos.outcomes["exceeded"] >= 1
    assert chaos.outcomes["verdicts to be paged"] >= chaos.outcomes["exceeded"]

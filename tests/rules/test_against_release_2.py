"""The rulebook against release 2's replay clock. `python -m benchmarks clocks` runs 2,000 of these mixes."""

from collections import Counter

from tests.rules.rule_mixes import compare_clocks, write_world

EVENTS = {"start", "camp", "arrive", "leave", "pass", "pull_in", "stand", "drive_on", "limit"}
ENDINGS = {"finish", "stop_missed", "out_of_time"}


def test_the_rulebook_agrees_with_the_old_clock_on_random_mixes_of_the_rules(tmp_path):
    path = write_world(tmp_path)
    verdicts, seen = Counter(), set()
    for seed in range(40):
        verdict, played = compare_clocks(seed, path)
        assert verdict in ("agree", "sealed"), seed
        verdicts[verdict] += 1
        seen |= {event.kind for event in played.events}
    assert verdicts["agree"] >= 35
    assert seen >= EVENTS | ENDINGS


def test_a_car_whose_late_start_falls_after_the_close_does_not_set_off(tmp_path):
    verdict, played = compare_clocks(885, write_world(tmp_path))  # Day 3 closes at 17:00, and it may start at 17:10.
    start, camp = (event for event in played.events if event.day == 3)
    assert (verdict, start.distance_m) == ("set_off", camp.distance_m)

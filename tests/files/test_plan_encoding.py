from pathlib import Path

import pytest

from strategy import InputError, simulate


def test_a_plan_whose_loop_is_garbled_by_a_code_page_is_told_so(toy):
    stops = [
        {"name": "Город", "km": 50, "minutes": 30, "loops": [{"km": 20}]},
        {"name": "End", "minutes": 0, "kind": "finish", "day": 1},
    ]
    case = toy({"race.stops": stops, "race.days": 1}, km=100)
    Path("plan.csv").write_text("end_km,speed_kmh,loops\n60,70,Город=1\n120,70,\n", encoding="cp1251")
    with pytest.raises(InputError, match="save it as UTF-8"):
        simulate(case, "plan.csv")

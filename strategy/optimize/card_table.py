"""A pace card added to a result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from strategy.optimize.card import instructions, pace_card
from strategy.race import frames
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.units import HOUR, KM, KMH, MINUTE

_NO_CARD = "No pace card of whole speeds could be made legal, so there is none. Drive by plan.csv."


def with_card(result: Result) -> Result:
    card = pace_card(result._replay)
    if card is None:
        return replace(
            result, summary=result.summary | {"card": None, "warnings": [*result.summary["warnings"], _NO_CARD]}
        )
    table = _table(card)
    figures = {
        "race_time_h": card.race_time_s / HOUR,
        "cost_min": (card.race_time_s - result._replay.race_time_s) / MINUTE,
        "most_instructions_a_day": int(table["day"].value_counts().max()),
        "min_soc": float(card.run.soc.min()),
    }
    return replace(result, summary=result.summary | {"card": figures}, card=table, _card_replay=card)


def _table(card: Replay) -> pd.DataFrame:
    rows = [(day, *row) for day, today in instructions(card).items() for row in today]
    day, start_m, end_m, speed = (np.array(column) for column in zip(*rows, strict=True))
    driven = card.run[card.run.steps.speed > 0]
    leaving, reaching = frames.steps_at(driven, start_m, 0), frames.steps_at(driven, end_m, 1)
    overrun_min = frames.overruns_taken(card)
    return pd.DataFrame(
        {
            "day": day,
            "start_km": np.round(start_m / KM, 3),
            "end_km": np.round(end_m / KM, 3),
            "speed_kmh": np.round(speed / KMH).astype(int),
            "start_time": frames.local_times(card, driven.steps.time_s[0, leaving]),
            "end_time": frames.local_times(card, driven.steps.time_s[1, reaching]),
            "soc_start": driven.surge.soc[0, leaving],
            "soc_end": driven.soc[1, reaching],
            "overrun_min": [overrun_min.get(number, 0.0) for number in day],
        }
    )

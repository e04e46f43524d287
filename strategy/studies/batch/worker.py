"""The process that runs jobs, one after another, until its input closes."""

import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from strategy.case.case import Case
from strategy.case.case_file import CaseSpec
from strategy.case.load import rebuilt
from strategy.errors import InputError, NoLegalPlan
from strategy.files.text import provide_files
from strategy.optimize import place_car_by_plan, plan
from strategy.race.plan import Plan
from strategy.race.result import Result
from strategy.race.summary import as_json
from strategy.rules.layout import Choice
from strategy.studies.batch.job import Job, build_failure, identify_program
from strategy.studies.outcome import replay_kept_plan, summarize_refusal, summarize_replay
from strategy.units import KM


class Worker:
    """It remembers the last case, whose road and weather the next job can often use again."""

    def __init__(self) -> None:
        self._last: Case | None = None

    def answer(self, job: Job) -> tuple[dict[str, Any], Result | None]:
        if job.program != identify_program():
            return build_failure(
                "failed", f"The worker has solar-strategy {identify_program()}, not {job.program}. Install the same."
            ), None
        found: dict[str, Any] = {}
        try:
            with provide_files(job.files):
                self._last = rebuilt(self._last, CaseSpec.model_validate(job.spec), job.path, Path(job.path))
            case = place_car_by_plan(self._last, job.position)
            if job.keep:
                found["keep"] = as_json(
                    summarize_replay(replay_kept_plan(case, _restore_plan(job.keep), tuple(job.keep.get("loops", ()))))
                )
            result = plan(case, card=job.report)
        except NoLegalPlan as error:
            return found | {"figures": as_json(summarize_refusal(error))}, None
        except InputError as error:
            return found | build_failure("weather_ends" if found else "bad_input", error.message), None
        except Exception as error:  # One job's fault must not stop the others.
            return build_failure("failed", f"{type(error).__name__}: {error}"), None
        played, summary = result.replay, result.figures
        found["figures"] = as_json(summarize_replay(played)) | {
            "steady_race_time_h": summary.steady_race_time_h,
            "converged": summary.planning and summary.planning.converged,
            "first_camp_km": next((camp.distance_m / KM for camp in played.of_kind("camp")), None),
        }
        return found | {
            "plan": _store_plan(played.plan, played.course.case.loops),
            "warnings": summary.warnings,
        }, result if job.report else None


def _store_plan(plan: Plan, loops: Choice) -> dict[str, Any]:
    return (
        {
            "end_m": plan.end_m.tolist(),
            "speed": plan.speed.tolist(),
            "overrun_s": {str(day): seconds for day, seconds in plan.overrun_s.items()},
            "stand_s": {str(at): seconds for at, seconds in plan.stand_s.items()},
        }
        | ({"camp_m": {str(day): at for day, at in plan.camp_m.items()}} if plan.camp_m else {})
        | ({"loops": list(loops)} if loops else {})
    )


def _restore_plan(stored: dict[str, Any]) -> Plan:
    return Plan(
        np.array(stored["end_m"]),
        np.array(stored["speed"]),
        {int(day): seconds for day, seconds in stored["overrun_s"].items()},
        {float(at): seconds for at, seconds in stored["stand_s"].items()},
        {int(day): at for day, at in stored.get("camp_m", {}).items()},
    )


def serve(files_of: Callable[[Result], dict[str, str]]) -> None:
    """`files_of` turns a result into its files, which is the report layer's business."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not get among the replies.
    worker = Worker()
    try:
        pickle.dump("ready", replies)
        replies.flush()
        while True:
            found, result = worker.answer(pickle.load(sys.stdin.buffer))
            pickle.dump(found | ({"files": files_of(result)} if result else {}), replies)
            replies.flush()
    except (EOFError, BrokenPipeError, KeyboardInterrupt, pickle.UnpicklingError):
        os._exit(0)  # The batch has ended, or been killed.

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
from strategy.case.load import rebuild_case
from strategy.errors import InputError, NoLegalPlan
from strategy.files.text import provide_files
from strategy.messages import Message
from strategy.optimize import best_plan, place_car_by_plan, plan_in_batch
from strategy.race.plan import Dip, Plan
from strategy.race.replay import replay
from strategy.race.result import Result
from strategy.race.summary import as_json
from strategy.rules.layout import Ride
from strategy.studies.batch.job import Job, build_failure, identify_program
from strategy.studies.halts import with_drawn_halts, with_foreseen_halts
from strategy.studies.outcome import replay_kept_plan, summarize_refusal, summarize_replay
from strategy.units import KM


class Worker:
    """Answers jobs. It keeps the last case, since the next job can often reuse its road and weather."""

    def __init__(self) -> None:
        self._last: Case | None = None

    def answer(self, job: Job) -> tuple[dict[str, Any], Result | None]:
        """Return the job's answer, and its whole result if the job asks for a report."""
        if job.program != identify_program():
            text = "The worker has solar-strategy {installed}, not {wanted}. Install the same."
            message = Message("worker_version_differs", text, installed=identify_program(), wanted=job.program)
            return build_failure("failed", message), None
        answer: dict[str, Any] = {}
        try:
            with provide_files(job.files):
                self._last = rebuild_case(self._last, CaseSpec.model_validate(job.spec), job.path, Path(job.path))
            case = place_car_by_plan(self._last, job.position)
            kept = None
            if job.keep:
                rides = [Ride(*ride) for ride in job.keep.get("rides", ())]
                kept = replay_kept_plan(case, _restore_plan(job.keep), tuple(job.keep.get("loops", ())), rides)
            if job.halts_seed is not None:
                guide = kept or best_plan(case).replay  # Its speeds say where the car is at each halt.
                spec = with_foreseen_halts(self._last.spec, guide, job.halts_seed)
                with provide_files(job.files):
                    case = place_car_by_plan(rebuild_case(self._last, spec, job.path), job.position)
                kept = kept and replay(with_drawn_halts(kept.course, kept.plan, job.halts_seed), kept.plan)
            if kept:
                answer["keep"] = as_json(summarize_replay(kept))
            result = plan_in_batch(case, with_report=job.report)
        except NoLegalPlan as error:
            return answer | {"figures": as_json(summarize_refusal(error))}, None
        except InputError as error:
            # If the kept plan could be replayed, the input is sound, and it is the weather that is too short.
            return answer | build_failure("weather_ends" if answer else "bad_input", error.message), None
        except Exception as error:  # One job's fault must not stop the others.
            return build_failure("failed", f"{type(error).__name__}: {error}"), None
        played = result.replay
        summary = result.figures
        answer["figures"] = as_json(summarize_replay(played)) | {
            "steady_race_time_h": summary.steady_race_time_h,
            "converged": summary.planning and summary.planning.converged,
            "first_camp_km": next((camp.distance_m / KM for camp in played.of_kind("camp")), None),
            "scoring": summary.scoring,
        }
        answer["plan"] = _store_plan(played.plan, played.course.case)
        answer["warnings"] = summary.warnings
        return answer, result if job.report else None


def _store_plan(plan: Plan, case: Case) -> dict[str, Any]:
    stored: dict[str, Any] = {
        "end_m": plan.end_m.tolist(),
        "speed": plan.speed.tolist(),
        "overrun_s": {str(day): seconds for day, seconds in plan.overrun_s.items()},
        "stand_s": {str(at_m): seconds for at_m, seconds in plan.stand_s.items()},
    }
    if plan.camp_m:
        stored["camp_m"] = {str(day): at_m for day, at_m in plan.camp_m.items()}
    if plan.dip:
        stored["dip"] = [plan.dip.soc, plan.dip.until_m]
    if case.loops:
        stored["loops"] = list(case.loops)
    if case.rides:
        stored["rides"] = [list(ride) for ride in case.rides]
    if plan.retires:
        stored["retire_m"] = plan.retire_m
    return stored


def _restore_plan(stored: dict[str, Any]) -> Plan:
    return Plan(
        np.array(stored["end_m"]),
        np.array(stored["speed"]),
        {int(day): seconds for day, seconds in stored["overrun_s"].items()},
        {float(at): seconds for at, seconds in stored["stand_s"].items()},
        {int(day): at for day, at in stored.get("camp_m", {}).items()},
        Dip(*stored["dip"]) if "dip" in stored else None,
        stored.get("retire_m", np.inf),
    )


def serve(render_files: Callable[[Result], dict[str, str]]) -> None:
    """Read jobs from standard input and write their answers. `render_files` comes from the report layer above."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not get among the replies.
    worker = Worker()
    try:
        pickle.dump("ready", replies)
        replies.flush()
        while True:
            answer, result = worker.answer(pickle.load(sys.stdin.buffer))
            if result:
                answer["files"] = render_files(result)
            pickle.dump(answer, replies)
            replies.flush()
    except (EOFError, BrokenPipeError, KeyboardInterrupt, pickle.UnpicklingError):
        os._exit(0)  # The batch has ended, or been killed.

from pathlib import Path

import pytest

from strategy import load_case
from strategy.case.telemetry import TelemetrySpec
from strategy.telemetry.calibration.calibrate import read_logs
from tests.logs import made_up_log, with_dates
from tests.toy import write_case


@pytest.fixture(scope="package")
def case(tmp_path_factory):
    return load_case(write_case(tmp_path_factory.mktemp("toy"), km=400))


@pytest.fixture(scope="package")
def known():
    """Half an hour with both standing and driving in it."""
    return with_dates(made_up_log(hours=0.5, seed=14, faults=False))


@pytest.fixture
def read(case):
    """A log from its text or its frame, with `[telemetry]` keys by keyword."""

    def read_log(log, **keys):
        Path("log.csv").write_text(log if isinstance(log, str) else log.to_csv(index=False), encoding="utf-8")
        return read_logs(case, [Path("log.csv")], [], keys=TelemetrySpec(**keys))[0]

    return read_log

"""Holds a test drive's rows as they come, and gives a view of them."""

from collections.abc import Sequence
from dataclasses import dataclass

from strategy.case.case_file import CarCase
from strategy.errors import InputError
from strategy.live.test_drive.channels import RawColumn, list_channels, list_columns, read_last_values
from strategy.live.test_drive.findings import Findings, examine_drive
from strategy.live.test_drive.store import DriveStore
from strategy.live.views.channels import ChannelLine
from strategy.telemetry.calibration.outing import Air
from strategy.telemetry.feeds.feed import Row
from strategy.telemetry.records.read import build_feed_records
from strategy.telemetry.records.records import Records

_NAME = "the feed"
_LATEST_ROWS = 300  # A channel that has no reading in this many rows is silent.


@dataclass(frozen=True, eq=False)
class DriveView:
    """A test drive at one moment. The `findings` may be a few seconds older than the values in the columns.

    There are no findings until rows have come, or if a `problem` stands in the way.
    """

    rows: int
    columns: list[RawColumn]
    channels: list[ChannelLine]
    findings: Findings | None
    problem: str | None = None


def view_logs(logs: Sequence[Records], case: CarCase, air: Air) -> DriveView:
    """Examine recorded logs. The columns and channels that are shown are those of the first log that has a fault."""
    findings = examine_drive(logs, case, air)
    channels = [list_channels(inspection, log) for inspection, log in zip(findings.inspections, logs, strict=True)]
    is_faulty = [any(line.verdict in ("in doubt", "set aside") for line in lines) for lines in channels]
    shown = is_faulty.index(True) if any(is_faulty) else -1
    columns = list_columns(read_last_values(logs[shown]), findings.inspections[shown])
    return DriveView(sum(log.count for log in logs), columns, channels[shown], findings)


class Recorder:
    """Takes a feed's rows. With a `store`, they are on the disk before `feed_records` returns."""

    def __init__(self, case: CarCase, air: Air, store: DriveStore | None = None) -> None:
        self.case = case
        self.air = air
        self.rows: list[Row] = list(store.earlier_rows) if store else []
        self._store = store
        self._values: dict[str, str] = {}
        self._examined: Findings | InputError | None = None

    def feed_records(self, records: Sequence[Row], bookmark: tuple[str, str] | None = None) -> None:
        if self._store:
            self._store.add(records, bookmark)
        self.rows += records

    def examine(self) -> None:
        """Examine all the rows so far. This takes a while, so another thread may go on feeding and viewing."""
        if not self.rows:
            return
        records = build_feed_records(_NAME, self.rows.copy(), self.case.telemetry)
        self._values = read_last_values(records) | self._values
        try:
            self._examined = examine_drive([records], self.case, self.air)
        except InputError as error:
            self._examined = error

    def view(self) -> DriveView:
        """Return the latest values, with what `examine` last found."""
        latest = build_feed_records(_NAME, self.rows[-_LATEST_ROWS:], self.case.telemetry)
        self._values = self._values | read_last_values(latest)
        examined = self._examined
        if not isinstance(examined, Findings):
            problem = examined.message if examined else None
            return DriveView(len(self.rows), list_columns(self._values, None), [], None, problem)
        inspection = examined.inspections[0]
        return DriveView(
            len(self.rows), list_columns(self._values, inspection), list_channels(inspection, latest), examined
        )

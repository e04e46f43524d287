"""The map from a log's columns to its channels. It is detected once, and then reads any rows that come later."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from strategy.telemetry.channels import CHANNELS
from strategy.telemetry.clock import Clock, unfold_times
from strategy.telemetry.records.records import Records
from strategy.telemetry.signals import Signal
from strategy.units import KM, KMH, Array, Indices, Mask

# A log has a row for each reading of the first of these that it has.
_ROW_CHANNELS = ("battery_w", "battery_a", "load_w", "load_a", *CHANNELS)


@dataclass(frozen=True)
class Source:
    """The columns that add up to a channel, each times `gain`. `why` gives the evidence for a unit that was guessed.

    The array's currents may each have `volts` of their own. Otherwise they are at the voltage of the bus.
    A signed count that was logged as unsigned `wraps_at` some value, which stands for 0.
    """

    channel: str
    headings: tuple[str, ...]
    unit: str
    why: str = ""
    gain: float = 1.0
    volts: "Source | None" = None
    wraps_at: float = 0.0

    @property
    def label(self) -> str:
        return " + ".join(map(repr, self.headings))

    def signals(self, records: Records, row_s: Array) -> list[Signal]:
        quantity = CHANNELS[self.channel]
        signals = [Signal.of(records, row_s, heading, quantity, self.unit) for heading in self.headings]
        if not self.wraps_at:
            return signals
        top = self.wraps_at * quantity.factor(self.unit)
        return [replace(one, values=np.where(one.values > top / 2, one.values - top, one.values)) for one in signals]

    def values(self, records: Records, row_s: Array, time_s: Array, bus_v: Array | float = 1.0) -> Array:
        """Return the channel at `time_s`, in its usual unit. A current is returned as a power, at `bus_v`."""
        parts = np.array([signal.at(time_s) for signal in self.signals(records, row_s)])
        if self.volts:
            parts = parts * np.array([signal.at(time_s) for signal in self.volts.signals(records, row_s)])
        elif self.channel.endswith("_a"):
            parts = parts * bus_v
        return np.asarray(self.gain * parts.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows in SI, with the battery positive on discharge. NaN is a reading that is missing.

    `paired` is false where the voltage is only held from another row. `left_out` counts lost rows by their cause.
    `amps` is the pack's current, which a dead voltage sensor does not spoil as it does `battery_w`.
    """

    time_s: Array
    speed: Array
    volts: Array
    battery_w: Array
    solar_w: Array
    odometer_m: Array
    latitude: Array
    longitude: Array
    ghi: Array
    headwind: Array
    amps: Array
    paired: Mask
    left_out: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of_motion(cls, time_s: Array, speed: Array) -> "Readings":
        """Build rows that hold only the speed."""
        return cls.of_table(np.column_stack([time_s, speed, np.full((len(time_s), len(COLUMNS) - 2), np.nan)]))

    @classmethod
    def of_table(cls, table: Array) -> "Readings":
        """Build readings from an array with a row for each moment and a column for each of `COLUMNS`."""
        columns = dict(zip(COLUMNS, table.T, strict=True))
        return cls(**columns, paired=np.ones(len(table), dtype=bool), left_out={})

    @classmethod
    def of_channels(cls, time_s: Array, read: Callable[[str], Array]) -> "Readings":
        """Build readings from the standard channels, which `read` gives by name, each in its usual unit.

        The pack's current and power each stand in for the other where it is missing.
        """
        volts = read("battery_v")
        amps = read("battery_a")
        battery_w = read("battery_w")
        return cls(
            time_s=time_s,
            speed=read("speed_kmh") * KMH,
            volts=volts,
            battery_w=np.where(np.isnan(battery_w), volts * amps, battery_w),
            solar_w=read("solar_w"),
            odometer_m=read("distance_km") * KM,
            latitude=read("latitude"),
            longitude=read("longitude"),
            ghi=read("ghi"),
            headwind=read("headwind_ms"),
            amps=np.where(np.isnan(amps), battery_w / np.where(volts > 0, volts, np.nan), amps),
            paired=np.ones(len(time_s), dtype=bool),
        )

    @classmethod
    def empty(cls) -> "Readings":
        return cls.of_table(np.zeros((0, len(COLUMNS))))

    @classmethod
    def join(cls, parts: Sequence["Readings"]) -> "Readings":
        """Put readings one after another."""
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}, left_out={})

    def __getitem__(self, rows: slice | Mask | Indices) -> "Readings":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    @property
    def table(self) -> Array:
        return np.column_stack([getattr(self, name) for name in COLUMNS])

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def used_w(self) -> Array:
        return self.battery_w + self.solar_w

    def without(self, rows: Mask, cause: str) -> "Readings":
        """Leave out some rows, and count them under `cause`."""
        if not rows.any():
            return self
        return replace(self[~rows], left_out=self.left_out | {cause: self.left_out.get(cause, 0) + int(rows.sum())})


COLUMNS = tuple(part.name for part in fields(Readings) if part.name not in ("paired", "left_out"))
_ARRAYS = (*COLUMNS, "paired")


@dataclass(frozen=True)
class ChannelMap:
    """A log's clock, and the source of each channel.

    `bus_v` is the steady voltage of a chopper's bus. The array's and the load's currents are then at that voltage.
    """

    clock: Clock
    sources: dict[str, Source]
    bus_v: float | None = None

    @property
    def headings(self) -> set[str]:
        """The headings of every column that is read."""
        sources = [*self.sources.values(), *(source.volts for source in self.sources.values() if source.volts)]
        times = {self.clock.heading, self.clock.date_heading or self.clock.heading}
        return times | {heading for source in sources for heading in source.headings}

    def source(self, *channels: str) -> Source | None:
        """Return the source of the first of these channels that the log has."""
        return next((self.sources[channel] for channel in channels if channel in self.sources), None)

    def read(self, records: Records, stamped_s: Array | None = None) -> Readings:
        """Convert records to readings, in the order in which they came. A channel that the records lack is NaN.

        `stamped_s` gives each record's time, in place of the clock's.
        """
        stamped_s = self.clock.read(records) if stamped_s is None else stamped_s
        sources = [self.sources[name] for name in _ROW_CHANNELS if name in self.sources]
        columns = (records.columns.get(source.headings[0]) for source in sources)
        leading_rows = next((column.numbers.rows for column in columns if column), None)
        unfolded = unfold_times(stamped_s, leading_rows if records.in_order else None)
        row_s = unfolded.time_s
        signals = (source.signals(records, row_s)[0] for source in sources)
        leading = next((signal for signal in signals if len(signal.time_s)), Signal(np.zeros(0), np.zeros(0)))
        time_s = leading.time_s

        def read(*channels: str, at_v: Array | float = 1.0) -> Array:
            source = self.source(*channels)
            return source.values(records, row_s, time_s, at_v) if source else np.full(len(time_s), np.nan)

        volts = read("battery_v")
        channels = {"battery_v": volts, "solar_w": read("solar_w", "solar_a", at_v=self.bus_v or volts)}
        if self.source("load_w", "load_a"):
            channels["battery_w"] = read("load_w", "load_a", at_v=self.bus_v or volts) - np.nan_to_num(
                channels["solar_w"]
            )
        rows = Readings.of_channels(
            unfolded.fold(time_s), lambda name: channels[name] if name in channels else read(name)
        )
        paired = np.zeros(len(time_s), dtype=bool)
        if "battery_v" in self.sources and len(time_s):
            paired[leading.nearest(self.sources["battery_v"].signals(records, row_s)[0].time_s)] = True
        lost = {"damaged": records.damaged, "no time": int(np.isnan(row_s).sum()), "repeated time": leading.repeats}
        return replace(rows, paired=paired, left_out={cause: count for cause, count in lost.items() if count})

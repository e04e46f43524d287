"""The view of the channels: each one's raw value, its column, and whether it is believed. It needs no race."""

from collections.abc import Sequence
from dataclasses import dataclass

from strategy.live.views.channels import ChannelLine
from strategy.messages import PYTHON, Wording
from strategy.report.live.formats import DASH
from strategy.report.live.notices import Button, make_buttons

_SUSPECT = ("in doubt", "set aside")


@dataclass(frozen=True)
class ChannelRow:
    name: str
    reading: str
    verdict: str
    is_suspect: bool
    detail: str
    offers: tuple[Button, ...]


@dataclass(frozen=True)
class ChannelList:
    """The rows, under a `summary` that names every channel which is not sound."""

    summary: str
    rows: list[ChannelRow]


def describe_channels(channels: Sequence[ChannelLine], is_heard: bool, wording: Wording = PYTHON) -> ChannelList:
    """Word the channels. Unless the car `is_heard`, their values and verdicts are old."""
    unsound = [f"{channel.name} {channel.verdict}" for channel in channels if channel.verdict != "sound"]
    verdicts = ", ".join(unsound) or ("all OK" if channels else "none heard")
    when = "" if is_heard or not channels else ", when last heard"
    return ChannelList(f"Channels{when}: {verdicts}", [_build_row(channel, wording) for channel in channels])


def say_verdict(verdict: str) -> str:
    return "OK" if verdict == "sound" else verdict


def _build_row(channel: ChannelLine, wording: Wording) -> ChannelRow:
    column = f"Column: {channel.column}." if channel.column else "It has no column."
    return ChannelRow(
        name=channel.name[0].upper() + channel.name[1:],
        reading=f"{channel.value} {channel.unit}".strip() if channel.value else DASH,
        verdict=say_verdict(channel.verdict),
        is_suspect=channel.verdict in _SUSPECT,
        detail=f"{column} {wording.say(channel.why)}".strip(),
        offers=make_buttons(channel.offers),
    )

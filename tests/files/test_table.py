"""The table reader: separators, units in headings, and files with no headings."""

from pathlib import Path

import pytest

from strategy import InputError
from strategy.files.columns import Column
from strategy.files.table import TableOptions, parse_table
from strategy.files.units import AMPS, VOLTS

COLUMNS = (
    Column("id", ("cell",), numeric=False),
    Column("volts", ("voltage",), VOLTS),
    Column("amps", ("current",), AMPS),
)


def read(text, **chosen):
    return parse_table(text.encode(), Path("t.csv"), COLUMNS, [], TableOptions(columns=chosen))


@pytest.mark.parametrize("heading", ["Ibat/mA", "<I>/mA", "Ibat / mA", "Ibat-mA", "pack.i.mA", "Ibat [mA]"])
@pytest.mark.parametrize("by_number", [False, True])
def test_the_unit_of_a_named_column(heading, by_number):
    table = read(f"U\t{heading}\n4.1\t300\n4.0\t310\n", amps=2 if by_number else heading)
    assert table.numbers("amps", 0, 1e3) == pytest.approx([0.3, 0.31])


def test_a_heading_as_typed_beats_one_with_the_same_letters():
    assert read("<I>/mA,I/mA\n1,2\n", amps="I/mA").numbers("amps", 0, 1) == pytest.approx([0.002])


@pytest.mark.parametrize(
    "text",
    [
        "2027-08-22 10:00:00,4.5,run\n2027-08-22 10:00:10,4.25,run\n",
        "A log\non,4.5,run,ok\noff,4.25,stop,ok\n",
        "10:00;4,5;run\n10:01;4,25;run\n",
        "1,5 4,5\n2,5 4,25\n",
        "1, 4.5\n2, 4.25\n",
    ],
)
def test_columns_by_number_with_no_headings(text):
    assert read(text, volts=2).numbers("volts", 0, 9).tolist() == [4.5, 4.25]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("headings", [["Cell Number", "Open Voltage", "Leak Current"], ["A b", "C", "D"]])
def test_headings_are_split_where_the_rows_are(separator, headings):
    text = "Cell voltage and current\n" + separator.join(headings) + "\n" + f"1{separator}3.4{separator}41\n" * 3
    assert read(text).headings == headings


@pytest.mark.parametrize("width", [3000, 100_000])
@pytest.mark.parametrize("names", [("", ""), ("voltage,", "current,")])
def test_a_transposed_table_is_named(width, names):
    with pytest.raises(InputError, match="transposed"):
        read("".join(name + ",".join(["1.5"] * width) + "\n" for name in names))


def test_a_column_is_found_at_the_end_of_a_very_wide_table():
    headings = [f"a sensor with a long name {number}" for number in range(10_000)]
    text = ",".join([*headings, "voltage"]) + "\n" + ("0," * len(headings) + "4.5\n") * 2
    assert read(text).numbers("volts", 0, 9).tolist() == [4.5, 4.5]

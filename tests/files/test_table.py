"""The table reader: separators, units in headings, and files with no headings."""

from pathlib import Path

import pytest

from strategy import InputError
from strategy.files.columns import Column
from strategy.files.table import TableOptions, parse_table
from strategy.files.times import TIME_COLUMNS, read_times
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


@pytest.mark.parametrize("cells", [("(300)", "20"), ("300-", "20"), ("-300 mA", "20mA"), ("-300 mA", "20")])
def test_numbers_as_spreadsheets_format_them(cells):
    table = read("cell,current (mA)\n" + "".join(f"a,{cell}\n" for cell in cells))
    assert table.numbers("amps", -1, 1) == pytest.approx([-0.3, 0.02])


def test_the_cells_give_the_unit_where_the_heading_has_none():
    assert read("cell,current\na,300 mA\n").numbers("amps", 0, 1e3) == pytest.approx([0.3])


@pytest.mark.parametrize("text", ["cell,current (A)\na,300 mA\n", "cell,current\na,2 A\nb,300 mA\n"])
def test_a_cell_in_another_unit_is_refused(text):
    with pytest.raises(InputError, match="'300 mA', which is not a number"):
        read(text).numbers("amps", 0, 1e3)


def test_a_row_of_totals_is_left_out_but_not_a_row_that_is_named_total():
    assert read("no,voltage\n1,3\n2,4\nTotal,7\n").numbers("volts", 0, 9).tolist() == [3, 4]
    assert read("cell,voltage\nShell,3\nTotal,4\n").text("id") == ["Shell", "Total"]


def test_text_loses_colour_codes_and_no_break_spaces():
    assert read("cell,voltage\n\x1b[32mTi\u00a0Tree\x1b[0m,3\n").text("id") == ["Ti Tree"]


@pytest.mark.parametrize(("heading", "cell"), [("TimeUTC", "1970-01-02 00:00"), ("Time (GMT+9:30)", "2 Jan 1970 9:30")])
def test_a_heading_gives_the_time_zone(heading, cell):
    table = parse_table(f"{heading},x\n{cell},1\n".encode(), Path("t.csv"), TIME_COLUMNS, [])
    assert read_times(table, None).tolist() == [86400]

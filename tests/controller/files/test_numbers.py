import pytest

from controller.files.numbers import decimal_marks, parse_number


@pytest.mark.parametrize(
    "text",
    [
        "-1234.5",
        "-1234,5",
        "(1234.5)",
        "1234,5-",
        "-1.234,5",
        "-1,234.50",
        "\N{MINUS SIGN}1 234,5",
        "-1'234.5",
        "-€1234.5",
        "-1.2345E+3",
    ],
)
def test_spellings(text):
    assert parse_number(text) == -1234.5


@pytest.mark.parametrize(
    "text", ["inf", "1e999", "1_000", "1 2", "1.2.3", "--1", "5 MWh", "9" * 5000], ids=range(8)
)
def test_refusals(text):
    with pytest.raises(ValueError, match=r"not a number|too large"):
        parse_number(text, unit="kWh")


def test_three_decimals_are_read_by_the_rest_of_the_column():
    assert parse_number("1,234", decimal_marks(["1,234", "6,5"])) == 1.234
    with pytest.raises(ValueError, match=r"write 1234 or 1\.234"):
        parse_number("1,234", decimal_marks(["1,234", "6.5"]))

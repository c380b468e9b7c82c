"""Dates as people write them."""

from datetime import date

import pytest

import fembs
from fembs.io.dates import DateOrder, date_readings, read_date

SPELLINGS = """
2027-03-19 | 2027/3/19 | 2027.03.19 | 20270319 | 20270319.0 | 2027年3月19日 | ２０２７-０３-１９
2027-03-19T16:00:00Z | 2027-03-19 23:30:00-04:00 | 2027-03-19T00:00:00.000000000 | 20270319T160000Z
2027-03-19 00:30 +0530 | 20270319 16:00:00 US/Eastern | 2027-03-19T16:00+01:00[Europe/Paris]
19.03.2027 | 03/19/2027 | 3/19/27 | 19/03/27 | 19-03-2027 | 19032027 | 3/19/2027 4:00:00 PM
19-Mar-27 | 19MAR27 | 19 Mar 2027 | 2027-Mar-19 | MAR 19 '27 | March 19, 2027 | Mar. 19th, 2027
Fri Mar 19 2027 | Friday, 19th of March 2027 | Fri Mar 19 16:00:00 EDT 2027 | March 19, 2027 at 4:15 PM EST
Fri Mar 19 2027 16:00:00 GMT-0400 (Eastern Daylight Time) | 19. Mrz 27 | 19 mars 2027 | 19 de marzo de 2027
2027. 3. 19. | 46465 | 46465.67 | 46465,67 | 1805414400 | 1805486400000
"""
NOT_DATES = """
0.25 | 1 | 91 | 2027 | 2027-03 | Mar-27 | March 2027 | 19 March | 2027-02-30 | 31/31/2027 | 19/03-2027
19/03/027 | 0027-03-19 | 19 Ma 2027 | 19 jui 2027 | 19 Marble 2027 | 19 Mar 12027 | 2027031916 | 20270319.5
2027-03-19 2027-06-18 | 16:00 | NaT | 1 2 27 | 1e-3 | 19 Mar 2027?
"""


def cells(text):
    return [cell.strip() for line in text.strip().splitlines() for cell in line.split("|")]


def read(*texts, given=None):
    evidence = DateOrder(given)
    for line, text in enumerate(texts, 2):
        evidence.see([text], line)
    return [read_date(text, evidence.settle()).isoformat() for text in texts]


def test_spellings_of_one_day():
    assert {text: read(text) for text in cells(SPELLINGS)} == {
        text: ["2027-03-19"] for text in cells(SPELLINGS)
    }


def test_what_is_not_a_date():
    assert [text for text in ["", "1" * 5000, *cells(NOT_DATES)] if date_readings(text)] == []
    with pytest.raises(ValueError, match="is not a date"):
        read_date("soon", "dmy")


def test_one_date_settles_the_others():
    assert read("03/04/2027", "2027-01-02", "19/03/2027") == ["2027-04-03", "2027-01-02", "2027-03-19"]
    assert read("03/04/2027", "03/19/2027") == ["2027-03-04", "2027-03-19"]
    assert read("04/04/2027") == ["2027-04-04"]
    assert read("03/04/99", given="dmy") == ["1999-04-03"]
    assert read("270319", "27/03/19", "27-Mar-19", "19 Mar 2027", given="ymd") == ["2027-03-19"] * 4
    assert date_readings("03/04/2027") == {"dmy": date(2027, 4, 3), "mdy": date(2027, 3, 4)}


@pytest.mark.parametrize(
    ("texts", "given", "message"),
    [
        (
            ["04/04/27", "03/04/27"],
            None,
            "line 3 could be 3 April 2027 or 4 March 2027; .*-order dmy or mdy$",
        ),
        (["03.04.2027"], None, "--date-order dmy or mdy"),
        (["27-03-19"], None, "27 March 2019 or 19 March 2027; give --date-order dmy or ymd"),
        (["270319"], None, "--date-order dmy or ymd"),
        (["19/03/2027", "03/19/2027"], None, "'03/19/2027' on line 3 and '19/03/2027' on line 2 have"),
        (["03/04/2027", "19/03/2027"], "mdy", "'19/03/2027' on line 3 is not in the order mdy"),
    ],
)
def test_the_order_is_never_guessed(texts, given, message):
    with pytest.raises(fembs.InputError, match=message):
        read(*texts, given=given)

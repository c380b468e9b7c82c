"""Option chains as vendors export them. The quotes are Black-Scholes prices at known vols."""

import csv
import io
import shlex

import pytest
import references

pytestmark = pytest.mark.filterwarnings("always::fembs.AccuracyWarning")

YEARS = 91 / 365  # from 18 December 2026 to 19 March 2027
VOLS = [0.22, 0.27]


def black_scholes(side, vol, spot=100.25, rate=0.04, years=YEARS):
    return float(references.black_scholes(side, spot, 95, years, rate, vol))


CALL, PUT = black_scholes(1, VOLS[0]), black_scholes(-1, VOLS[1])
C, P = (f"{mid - 0.1:.7f},{mid + 0.1:.7f}" for mid in (CALL, PUT))
C_ASK_FIRST = ",".join(C.split(",")[::-1])
MARKET = "--set spot=100.25 --set rate=0.04"
DATED = f"{MARKET} --today 2026-12-18"
ALL_SET = f"{DATED} --set expiry=2027-03-19"
LONG = f"payoff,expiry,strike,bid,ask\nC,2027-03-19,95,{C}\nP,2027-03-19,95,{P}\n"
WIDE = f"strike,call_bid,call_ask,put_bid,put_ask\n95,{C},{P}\n"
REPEATED = f"Bid,Ask,Strike,Bid,Ask\n{C},95,{P}\n"
PRICED = "payoff,spot,strike,maturity,rate,vol"

CHAINS = {
    "index and camel case": (
        ",contractSymbol,strike,lastPrice,bid,ask,expirationDate,option_type\n"
        f"0,A,95.0,1,{C},2027-03-19,Call\n1,B,95.0,1,{P},2027-03-19,Put\n",
        f"--column payoff=option_type --column 'Expiry = expiration date' {DATED}",
    ),
    "a column of quote dates": (
        "UnderlyingPrice,Type,Expiration,DataDate,Strike,Bid,Ask\n"
        f"100.25,call,03/19/2027,12/18/2026,95,{C}\n100.25,put,04/02/2027,01/01/2027,95,{P}\n",
        "--column spot=UnderlyingPrice --column payoff=Type --column expiry=Expiration "
        "--column quote_date=DataDate --set rate=4%",
    ),
    "titles and repeated headers": (
        '\nXYZ,Last: 100.25\n"Date: December 18, 2026",Bid: 100.2,Ask: 100.3\n'
        f"Expiration Date,Calls,Bid,Ask,Vol,Strike,Puts,Bid,Ask,Vol\nFri Mar 19 2027,A,{C},7,95,B,{P},8\n",
        f"--column 'expiry=Expiration Date' {DATED}",
    ),
    "puts first, saved by pandas": (f"Puts,Bid,Ask,Strike,Calls,Bid.1,Ask.1\nB,{P},95,A,{C}\n", ALL_SET),
    "sides above the header": (f"CALLS,,PUTS\nAsk,Bid,Strike,Bid,Ask\n{C_ASK_FIRST},95,{P}\n", ALL_SET),
    "sides in the cells": (f"Type,Bid,Ask,Strike,Type,Bid,Ask\nPut,{P},95,Call,{C}\n", ALL_SET),
    "sides by flag": (f"Bid,Ask,Strike,Bid,Ask\n{P},95,{C}\n", f"{ALL_SET} --calls right"),
    "sides by number": (
        REPEATED,
        f"{ALL_SET} --column call_bid=1 --column call_ask=2 --column put_bid=4 --column put_ask=5",
    ),
    "a shared column by number": (
        f"Calls,Bid,Ask,K,Puts,Bid2,Ask3\nA,{C},95,B,{P}\n",
        f"{ALL_SET} --column strike=4",
    ),
    "words": (f"Strike,Call Bid,CallAsk,Bid (Put),ask_put,Bid\n95,{C},{P},100.2\n", ALL_SET),
    "letters": (f"[STRIKE], [C_BID], [C_ASK], [P_BID], [P_ASK]\n95,{C},{P}\n", ALL_SET),
    "one side by flag": (WIDE.replace("call_bid", "Geld"), f"{ALL_SET} --column call_bid=geld"),
    "prices under the sides' names": (
        f"Strike,Call,Put\n95,{CALL},{PUT}\n",
        f"{ALL_SET} --column call_value=Call --column put_value=Put",
    ),
    "a value beats a dash": (
        f"Calls,Last,Bid,Ask,Strike,Puts,Last,Bid,Ask\nA,{CALL},-,-,95,B,,{P}\n",
        f"{ALL_SET} --column value=Last",
    ),
    "a flag beats a header": (
        f"payoff,strike,value,b,a\nc,95,9000,{C}\np,95,9000,{P}\n",
        f"{ALL_SET} --column bid=b --column ask=a",
    ),
    "a volume for each side": (
        f"cp,strike,bid,ask,call_volume,put_volume\nC,95,{C},1,2\nP,95,{P},1,2\n",
        f"{ALL_SET} --column payoff=cp",
    ),
    "other words for the payoff": (LONG.replace("C,", "Ｃａｌｌ.,").replace("P,", "PE,"), DATED),
    "German": (LONG.replace(",", ";").replace(".", ",").replace("2027-03-19", "19.03.2027"), DATED),
    "dates under maturity": (LONG.replace("expiry", "Maturity").replace("2027-03-19", "20270319"), DATED),
    "days": (LONG.replace("expiry", "DTE").replace("2027-03-19", "91"), f"{MARKET} --column maturity=dte"),
    "order by flag": (
        LONG.replace("2027-03-19", "02/04/2027"),
        f"{MARKET} --today 1/1/27 --date-order dmy",
    ),
}


def rows(outcome):
    return list(csv.DictReader(io.StringIO(outcome.out)))


def numbers(outcome, name):
    return [float(row[name] or "nan") for row in rows(outcome)]


@pytest.fixture
def book(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def book(text, flags=""):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        return run("book in.csv --threads 1", *shlex.split(flags))

    return book


@pytest.mark.parametrize("name", CHAINS)
def test_a_chain_gives_its_vols_and_the_result_is_a_book(book, name):
    text, flags = CHAINS[name]
    implied = book(text, f"--implied {flags}")
    assert (implied.code, implied.err) == (0, "")
    assert numbers(implied, "maturity") == [YEARS] * 2
    assert numbers(implied, "vol") == pytest.approx(VOLS, abs=2e-5)
    assert numbers(book(implied.out), "value") == pytest.approx([CALL, PUT], abs=2e-4)


def test_the_result_keeps_the_columns_and_adds_those_that_were_used(book):
    text, flags = CHAINS["titles and repeated headers"]
    call, put = rows(book(text, f"--implied {flags}"))
    assert ",".join(call) == (
        "Expiration Date,Strike,payoff,contract,Bid,Ask,input_Vol,expiry,spot,rate,today,maturity,vol,status"
    )
    assert [call["payoff"], call["contract"], call["input_Vol"]] == ["call", "A", "7"]
    assert [put["payoff"], put["contract"], put["input_Vol"]] == ["put", "B", "8"]
    assert [put["Expiration Date"], put["expiry"]] == ["Fri Mar 19 2027", "2027-03-19"]


def test_pricing_takes_the_flags_and_a_copy_loses_its_percent(book):
    text = "Type,Vol,IV (%),strike\nC,1500,22,95\nP,900,27,95\n"
    priced = book(text, f"{ALL_SET} --column payoff=type --column vol=iv")
    assert (numbers(priced, "vol"), numbers(priced, "input_Vol")) == (VOLS, [1500, 900])
    assert numbers(priced, "value") == pytest.approx([CALL, PUT], abs=1e-4)


def test_a_curve_for_the_rate(book, tmp_path):
    (tmp_path / "curve.csv").write_text("days,zero_rate\n30,0.01\n91,0.04\n365,0.08\n")
    implied = book(LONG, "--implied --today 2026-12-18 --set spot=100.25 --set rate=curve.csv")
    assert numbers(implied, "vol") == pytest.approx(VOLS, abs=2e-5)
    assert rows(implied)[0]["rate_curve"] == "curve.csv"
    assert numbers(book(implied.out, "--set rate=curve.csv"), "value") == pytest.approx([CALL, PUT], abs=2e-4)


def test_dividends_by_date_count_from_each_quote_date(book):
    """A proportional dividend scales the spot, so the closed form holds."""
    text = "payoff,strike,date\nP,95,2026-12-18\nP,95,2027-02-10\nP,95,2027-03-20\nP,95,soon\n"
    flags = f"{MARKET} --set vol=0.27 --set expiry=20270319 --set 'dividends=18 Dec 2026:9% 2027-02-10:2%'"
    priced = book(text, flags)
    exact = [black_scholes(-1, 0.27, spot=0.98 * 100.25), black_scholes(-1, 0.27, years=37 / 365)]
    assert numbers(priced, "value")[:2] == pytest.approx(exact, abs=1e-4)
    assert [row["status"] for row in rows(priced)[2:]] == [
        "the option expired on 2027-03-19, before the quote date 2027-03-20",
        "today 'soon' is not a date, such as 2027-03-19",
    ]
    assert priced.code == 1
    assert numbers(book(priced.out), "value")[:2] == numbers(priced, "value")[:2]


def test_a_date_many_blocks_later_settles_the_order(book):
    text = "payoff,strike,expiry,today,dividends\n" + "P,95,02/04/2027,01/01/2027,\n" * 1100
    flags = f"{MARKET} --set vol=0.27"
    assert "line 2 could be 2 April 2027 or 4 February 2027; give --date-order" in book(text, flags).err
    assert numbers(book(text + "P,95,,,25/12/2027:1", flags), "maturity")[0] == YEARS
    assert numbers(book(text + "P,95,12/25/2027,,", flags), "maturity")[0] == 34 / 365


def test_a_book_with_a_maturity_passes_dates_and_quotes_through(book):
    header = f"{PRICED},expiry,today,date,Date,bid,ask,call_oi,put_oi"
    row = f"put,100.25,95,{YEARS},0.04,0.27,01/02/2027,13/01/2026,01/13/2026,x,n/a,$3,1,2"
    priced = book(f"{header}\n{row}\n")
    assert priced.out.startswith(f"{header},value,delta,gamma,theta,error,status\n{row},")
    assert (priced.code, priced.err) == (0, "")
    unused = book(f"{PRICED}\nput,100,95,1,0.04,0.27", "--today 2026-12-18")
    assert "the quote date is not used" in unused.err


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        (
            "index and camel case",
            "--column payoff=option_type --set spot=NUMBER --column expiry=expirationDate --today DATE",
        ),
        (
            "a column of quote dates",
            "--column spot=UnderlyingPrice --column expiry=Expiration --column today=",
        ),
        ("titles and repeated headers", '--column "expiry=Expiration Date" --today DATE --set rate=NUMBER'),
        ("a value beats a dash", "--column expiry=HEADER (or --set expiry=DATE)"),
        ("a volume for each side", "--column payoff=cp"),
        ("days", "--column maturity=DTE"),
        ("sides by flag", "--calls left or --calls right"),
        ("prices under the sides' names", "--column call_value=Call --column put_value=Put"),
    ],
)
def test_a_missing_column_suggests_its_flag(book, name, flags):
    outcome = book(CHAINS[name][0], "--implied")
    assert (outcome.code, outcome.out) == (2, "")
    assert flags in outcome.err


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (LONG, "--column payof=x", "did you mean 'payoff'"),
        (LONG, "--column Type=payoff", "takes the name first, as in payoff=Type"),
        (LONG, "--column spot", "must be NAME=HEADER"),
        (LONG, "--column spot=strke", "names no column (did you mean 'strike'?)"),
        (LONG, "--column spot=bid --set spot=1", "spot is given by two flags"),
        (LONG, "--today 2026-12-18 --set date=2026-12-18", "today is given by two flags"),
        (LONG, "--column maturity=bid --column expiry=expiry", "both maturity and expiry"),
        (LONG, "--set strike=1", "has a column 'strike' already"),
        (LONG, "--set vol=0.2", "--set vol is not read here"),
        (LONG, "--set spot=abc", "--set spot 'abc' is not a number"),
        (LONG, "--set spot=100,250", "could be 100250 or 100.250"),
        (LONG, "--set exercise=amercan", "did you mean 'american'"),
        (LONG, "--set dividends=0.63", "an entry is like 2027-02-10:0.63"),
        (LONG, "--set dividends=2027-02-30:1", "an entry is like 2027-02-10:0.63"),
        (LONG, f"{MARKET} --set maturity=1 --set dividends=2027-02-10:1", "give --today DATE"),
        (LONG, "--today yesterday", "--today 'yesterday' is not a date"),
        (LONG.replace("2027-03-19", "03/19/2027"), "--today 01/02/2027", "give --date-order dmy or mdy"),
        (LONG.replace("2027-03-19", "03/19/2027"), f"{DATED} --date-order dmy", "line 2 is not in the order"),
        (LONG.replace("expiry", "quote_date"), ALL_SET, "has a column 'quote_date' already; drop --today"),
        (LONG.replace("expiry,strike", "x,Weeks"), f"{MARKET} --column maturity=weeks", "has a unit"),
        (LONG.replace("ask", "x"), DATED, "try --column ask=HEADER"),
        (LONG, "--calls left", "each row has a payoff"),
        (WIDE, "--column call_value=call_bid", "give --column put_value=HEADER too"),
        (WIDE.replace("put_ask", "ask").replace("call_ask", "x"), ALL_SET, "no column value"),
        (REPEATED, "--set payoff=call --column bid=Bid", "fits columns 1 and 4"),
        ("Calls and puts\n" + REPEATED, ALL_SET, "does not show which is the calls'"),
    ],
)
def test_flags_that_cannot_be_used(book, text, flags, cause):
    outcome = book(text, f"--implied {flags}")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err

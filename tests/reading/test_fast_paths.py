"""The fast paths for large files and for folders of similar files must not change any result."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.reading import files, ticker_files
from alpha_plugin.reading.formats import delimited
from tests.helpers import first_of

pytestmark = pytest.mark.slow

DAYS = pd.bdate_range("2020-01-01", periods=30)


def bars(number, **columns):
    close = 50 + np.random.default_rng(number).normal(size=len(DAYS)).cumsum()
    table = {"Date": DAYS, "Close": close, "Ret": close / 50 - 1, "Volume": 1000 + number}
    return pd.DataFrame(table | {"Note": "listed"} | columns)


def yfinance(number):
    rows = bars(number)[["Date", "Close", "Volume"]].to_csv(index=False, header=False)
    return f"Price,Close,Volume\nTicker,Y{number},Y{number}\nDate,,\n{rows}"


def nasdaq(number):
    table = bars(number)[["Date", "Close", "Volume"]]
    return table.to_csv(index=False, float_format="${}".format).replace(",", ", ")


LAYOUTS = {
    "plain": lambda n: bars(n).to_csv(index=False),
    "numbered rows": lambda n: bars(n).to_csv(),
    "newest first": lambda n: bars(n)[::-1].to_csv(index=False, date_format="%m/%d/%Y"),
    "windows tabs": lambda n: bars(n).to_csv(index=False, sep="\t", lineterminator="\r\n"),
    "ticker column": lambda n: bars(n, Symbol=f"S{n}").to_csv(index=False),
    "crsp": lambda n: bars(n, PERMNO=f"0{n}", PRC=9.5).to_csv(index=False),
    "zones": lambda n: bars(n, Date=DAYS.tz_localize("America/New_York")).to_csv(index=False),
    "yfinance": yfinance,
    "dollars": nasdaq,
    "thousands": lambda n: bars(n, Volume=f"{10**6 + n:,}").to_csv(index=False, sep="\t"),
    "quoted thousands": lambda n: bars(n, Volume=f"{1000 + n:,}").to_csv(index=False),
    "semicolons": lambda n: bars(n).to_csv(index=False, sep=";"),
    "decimal commas": lambda n: bars(n).to_csv(index=False, sep=";", decimal=","),
    "tabs and decimal commas": lambda n: bars(n).to_csv(index=False, sep="\t", decimal=","),
}


def with_cell(text, column, cell):
    """Replace one cell in the fifth row from the end. `column` counts from the last column."""
    lines, mark = text.splitlines(), next(mark for mark in "\t;," if mark in text)
    cells = lines[-5].split(mark)
    cells[-min(column, len(cells))] = cell
    return "\n".join([*lines[:-5], mark.join(cells), *lines[-4:], ""])


def faults(text):
    lines = text.splitlines(keepends=True)
    cells = ["", "null", "-66", "-3", "inf", "1,5", '"1,234"', "2%", "$4", "x", "C", "é", "#ERROR"]
    cells += ["1.234", "1.234", "$", "$", "1$5", "1$5"]
    yield from (
        with_cell(text, column, cell) for column in range(1, 8) for cell in cells[column % 2 :: 2]
    )
    yield text + lines[-1]
    yield text + with_cell(text, 2, "7").splitlines(keepends=True)[-5]
    yield text + "Source: a vendor\n"
    yield text + "\n\n"
    yield text[:-9]
    yield "".join(lines[:-28])
    yield "".join([*lines[:-3], lines[-1], lines[-2]])
    yield text.replace("Close", "Last")
    yield lines[0]
    yield ""


def outcome(path):
    with warnings.catch_warnings(action="ignore"):
        try:
            table = ap.read_table(path)
        except ap.InputError as error:
            return str(error), None
    record = table.attrs.pop("alpha_plugin")
    return record | {"notes": set(record["notes"])}, table


def assert_same(first, second):
    assert first[0] == second[0]
    if first[1] is not None:
        pd.testing.assert_frame_equal(first[1], second[1], check_exact=True)


@pytest.fixture
def read_in_full(monkeypatch):
    """The names of the files that went through the full reader."""
    seen = []

    def read_file(path, *arguments):
        seen.append(path.name)
        return files.read_file(path, *arguments)

    monkeypatch.setattr(ticker_files, "read_file", read_file)
    return seen


@pytest.mark.parametrize("layout", LAYOUTS)
def test_like_files_are_understood_once(layout, tmp_path, read_in_full, monkeypatch):
    for number in range(6):
        (tmp_path / f"T{number}.csv.gz").write_bytes(
            gzip.compress(LAYOUTS[layout](number).encode())
        )
    together = outcome(tmp_path)
    assert read_in_full == ["T0.csv.gz"]
    assert together[1].groupby("asset").size().tolist() == [len(DAYS)] * 6
    assert together[1]["Close"].sum() == pytest.approx(
        sum(bars(n)["Close"].sum() for n in range(6))
    )
    monkeypatch.setattr(ticker_files, "PATTERNS_TRIED", 0)
    assert_same(together, outcome(tmp_path))


@pytest.mark.parametrize(
    "layout",
    first_of(
        ["plain", "newest first", "crsp", "yfinance", "dollars", "decimal commas", "thousands"], 1
    ),
)
@pytest.mark.ci
def test_an_odd_file_among_like_ones_is_read_as_it_is_alone(layout, tmp_path, monkeypatch):
    write = LAYOUTS[layout]
    for number in range(len(list(faults(write(0))))):
        (tmp_path / f"T{number:02}a.csv").write_text(write(100 + number))
        (tmp_path / f"T{number:02}b.csv").write_text(list(faults(write(number)))[number], "utf-8")
    for path in tmp_path.glob("*b.csv") if layout == "crsp" else ():
        if (alone := outcome(path)[1]) is not None and alone["asset"].nunique() > 1:
            path.unlink()  # if any file has two assets, one bad file fails the whole folder
    together = outcome(tmp_path)
    assert together[0]["losses"]["files that could not be read"] > 3
    monkeypatch.setattr(ticker_files, "PATTERNS_TRIED", 0)
    assert_same(together, outcome(tmp_path))


def test_a_short_file_does_not_take_its_neighbours_date_order_in_a_mixed_folder(tmp_path):
    for name, rows, order in ("A", 30, "%d/%m"), ("B", 5, "%m/%d"), ("C", 30, "%m/%d"):
        bars(0)[:rows].to_csv(tmp_path / f"{name}.csv", index=False, date_format=f"{order}/%Y")
    bars(0).to_csv(tmp_path / "D.csv", index=False, date_format="%m/%d/%Y")
    with pytest.warns(ap.DataWarning, match="B.csv.*could be day-first or month-first"):
        assert set(ap.read_table(tmp_path)["asset"]) == {"A", "C", "D"}


@pytest.mark.parametrize("mark", ".,")
def test_a_file_does_not_take_its_neighbours_decimal_mark(mark, tmp_path):
    for name in "ABD":
        bars(0).to_csv(tmp_path / f"{name}.csv", index=False, sep=";", decimal=mark)
    either_way = bars(0, Close=1.234, Ret=0)
    either_way.to_csv(tmp_path / "C.csv", index=False, sep=";", decimal=mark)
    with pytest.warns(ap.DataWarning, match="C.csv.*decimal mark or a thousands separator"):
        assert set(ap.read_table(tmp_path)["asset"]) == {"A", "B", "D"}
    told = ap.read_table(tmp_path, decimal=mark)
    assert told.loc[told["asset"] == "C", "Close"].tolist() == [1.234] * len(DAYS)


@pytest.fixture
def small_is_large(monkeypatch):
    for module, name, size in (
        (files, "LARGE_TEXT", 0),
        (files, "_HEAD", 2500),
        (delimited, "_PIECE", 2000),
    ):
        monkeypatch.setattr(module, name, size)


@pytest.mark.parametrize("layout", ["ticker column", "crsp"])
@pytest.mark.ci
def test_a_large_file_is_read_as_a_small_one(layout, tmp_path, request):
    parts = [LAYOUTS[layout](number) for number in range(3)]
    text = parts[0] + "".join(part.partition("\n")[2] for part in parts[1:])
    paths = []
    for number, variant in enumerate([text, text.replace(",", ";"), *faults(text)]):
        paths.append(tmp_path / f"{number}.csv")
        paths[-1].write_text(variant, "utf-8")
    small = list(map(outcome, paths))
    request.getfixturevalue("small_is_large")
    for path, expected in zip(paths, small, strict=True):
        assert_same(outcome(path), expected)


def test_a_large_files_numbers_are_never_text(tmp_path, small_is_large, monkeypatch):
    table = pd.concat([bars(number, Symbol=f"00{number}") for number in range(3)])
    table.to_csv(tmp_path / "all.csv", index=False)
    sizes = []

    def read_delimited(data, *arguments):
        sizes.append(len(data))
        return delimited.read_delimited(data, *arguments)

    monkeypatch.setattr(files, "read_delimited", read_delimited)
    read = ap.read_table(tmp_path / "all.csv")
    assert max(sizes) < 2600 < (tmp_path / "all.csv").stat().st_size
    assert read["Close"].tolist() == table["Close"].tolist()
    assert read["asset"].tolist() == table["Symbol"].tolist()


@pytest.mark.parametrize(("name", "shown"), [("", "Reading 3 files"), ("[red]0.csv", "[red]0.csv")])
def test_progress_shows_only_on_a_terminal(
    name, shown, tmp_path, small_is_large, capsys, monkeypatch
):
    for number in range(3):
        (tmp_path / f"[red]{number}.csv").write_text(LAYOUTS["ticker column"](number))
    ap.read_table(tmp_path / name)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    ap.read_table(tmp_path / name)
    assert shown in capsys.readouterr().err

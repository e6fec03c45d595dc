"""Tables and times in the forms that people save them in give the clean file's result, or a message with the cause."""

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import sims
from sims import InputError
from sims.tabular.totals import row_of_totals


@pytest.fixture
def firms():
    rng = np.random.default_rng(0)
    x = rng.uniform(1000, 9000, 60).round()
    return pd.DataFrame(
        {"firm": np.repeat(list("ABCDEFGHIJKL"), 5), "x": x, "y": (x / 4000 + rng.normal(size=60)).round(3)}
    )


def assert_slope(path, data, **options):
    found = sims.fit(path, "y ~ x", **options)
    assert found.nobs == len(data)
    assert found.params.at["x", "valid"] == pytest.approx(np.polyfit(data["x"], data["y"], 1)[0])


LAYOUTS = {
    "trailing commas": lambda data: "firm,x,y\n" + data.to_csv(index=False, header=False, lineterminator=",\n"),
    "a trailing comma in the header": lambda data: "firm,x,y,\n" + data.to_csv(index=False, header=False),
    "row names": lambda data: data.to_csv(sep="\t", index_label=False),
    "write.table": lambda data: data.to_csv(sep=" ", index_label=False, quoting=2),
    "a title in words": lambda data: "Regression of y on x\n\n" + data.to_csv(index=False) + ",,\n\n",
    "Excel's separator": lambda data: "sep=;\n" + data.to_csv(index=False, sep=";", decimal=","),
    "thousands": lambda data: data.assign(x=data["x"].map("{:,.1f}".format)).to_csv(index=False),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(firms, tmp_path, layout):
    (tmp_path / "d.csv").write_text(LAYOUTS[layout](firms))
    assert_slope(tmp_path / "d.csv", firms, cluster="firm")


def test_a_byte_order_mark_outranks_a_code_page(firms, tmp_path):
    firms[["y", "x"]].to_csv(tmp_path / "d.csv", index=False, encoding="utf-16")
    assert_slope(tmp_path / "d.csv", firms, encoding="cp1252")


@pytest.mark.parametrize("label", ["Grand Total", "", "Summe", "A"])
@pytest.mark.parametrize("place", [0, 31, 60])
def test_a_row_of_sums_is_refused_by_its_line_whatever_its_label(firms, tmp_path, label, place):
    total = pd.DataFrame([[label, firms["x"].sum(), firms["y"].sum()]], columns=firms.columns)
    pd.concat([firms[:place], total, firms[place:]]).to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(InputError, match=rf"line {place + 2}\) holds the totals"):
        sims.fit(tmp_path / "d.csv", "y ~ x")
    assert_slope(tmp_path / "d.csv", firms, where="x < 10000")


def test_subtotals_are_refused(firms):
    parts = [part for _, rows in firms.groupby("firm") for part in (rows, rows[["x", "y"]].sum().to_frame().T)]
    with pytest.raises(InputError, match="data row 6 holds the totals"):
        sims.fit(pd.concat(parts), "y ~ x")


def test_ordinary_rows_are_not_taken_for_sums():
    rng = np.random.default_rng(0)
    for n in (8, 30, 200) * 100:
        columns = [
            rng.normal(size=n),
            rng.standard_cauchy(n),
            rng.poisson(0.3, n),
            rng.random(n) < 0.1,
            rng.lognormal(size=n),
        ]
        data = pd.DataFrame(np.column_stack(columns))
        assert row_of_totals(data, data) is None


def test_merged_cells_hold_their_value_in_every_row(firms, tmp_path):
    firms.assign(year=np.tile(range(5), 12)).set_index(["firm", "year"]).to_excel(tmp_path / "d.xlsx")
    found, expected = (sims.fit(data, "y ~ x", cluster="firm") for data in (tmp_path / "d.xlsx", firms))
    assert found.nobs == 60
    np.testing.assert_allclose(found.std_errors, expected.std_errors)


def test_a_spreadsheets_own_numbers_have_no_decimal_mark(firms, tmp_path):
    firms.assign(y=firms["y"].astype(object).mask(firms.index == 3, "0,25")).to_excel(tmp_path / "d.xlsx")
    assert_slope(tmp_path / "d.xlsx", firms.assign(y=firms["y"].mask(firms.index == 3, 0.25)))


def test_a_librarys_warning_about_the_data_is_a_note(firms, tmp_path):
    firms.to_excel(tmp_path / "d.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "d.xlsx")
    book.active["B5"], book.active["B5"].number_format = 1e12, "yyyy-mm-dd"
    book.save(tmp_path / "d.xlsx")
    assert "B5" in " ".join(sims.fit(tmp_path / "d.xlsx", "y ~ x").notes)


def test_series_with_other_indexes_are_refused(firms):
    assert_slope({"y": firms["y"], "x": firms["x"][::-1]}, firms)
    with pytest.raises(InputError, match="different indexes"):
        sims.fit({"y": firms["y"][1:], "x": firms["x"][:-1]}, "y ~ x")


def test_polars_categories_and_long_integers(firms, tmp_path):
    plain = pl.from_pandas(firms).with_columns(g=pl.Series(["treated", "control"] * 30))
    typed = plain.with_columns(pl.col("g").cast(pl.Categorical))
    typed.write_parquet(tmp_path / "d.parquet")
    for data in (typed.with_columns(pl.col("x").cast(pl.Int128)), tmp_path / "d.parquet"):
        pd.testing.assert_frame_equal(sims.fit(data, "y ~ x + g").params, sims.fit(plain, "y ~ x + g").params)
    ordered = plain.with_columns(pl.col("g").cast(pl.Enum(["treated", "control"])))
    assert sims.fit(ordered, "y ~ x", where="g > 'treated'").nobs == 30


def assert_lags(times, numbers, save=None):
    """The times, shuffled, give the lags of these whole numbers."""
    data = pd.DataFrame({"t": times, "number": numbers, "y": np.random.default_rng(0).normal(size=len(numbers))})
    data = data.drop(7).sample(frac=1, random_state=0)
    pairs = data.merge(data.assign(number=data["number"] + 1), on="number")
    found = sims.fit(save(data) if save else data, "y ~ lag(y)", time="t")
    assert found.nobs == len(pairs)
    assert found.params.iat[1, 0] == pytest.approx(np.polyfit(pairs["y_y"], pairs["y_x"], 1)[0])


WEEKDAYS, MONTHS = pd.bdate_range("2019-11-04", periods=150), pd.date_range("1998-03-01", periods=60, freq="MS")
DAYS = ["%Y-%m-%dT%H:%M:%S.000000", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S+00:00", "%d%b%Y", "%d %b %Y", "%B %d, %Y"]
DAYS += ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%Y%m%d", "%Y/%m/%d"]
TIMES = {form: WEEKDAYS.strftime(form) for form in DAYS}
TIMES |= {form: MONTHS.strftime(form) for form in ("%Y-%m", "%Y%m", "%YM%m", "%b %Y", "%m/%Y", "%Y:%m", "%Y.%m")}
TIMES |= {
    form: [form.format(year=1990 + i // count, part=i % count + 1) for i in range(120)]
    for form, count in {"{year}q{part}": 4, "Q{part} {year}": 4, "{year}m{part}": 12, "{year}w{part}": 52}.items()
}
TIMES |= {
    "ISO weeks": pd.date_range("2004-06-07", periods=60, freq="7D").strftime("%G-W%V"),
    "weeks of one year": [f"2001w{week}" for week in range(1, 40)],
    "numbered weeks": [100 * (2001 + i // 52) + i % 52 + 1 for i in range(80)],
    "school years": [f"{year}-{(year + 1) % 100:02}" for year in range(1980, 2020)],
    "Excel's days": (WEEKDAYS - pd.Timestamp("1899-12-30")).days,
    "local midnights": WEEKDAYS.tz_localize("Europe/Berlin"),
    "hours": pd.date_range("2020-10-24", periods=60, freq="h", tz="Europe/Berlin"),
}


@pytest.mark.parametrize("form", TIMES)
def test_spellings_of_times(tmp_path, form):
    def as_csv(data):
        data.to_csv(tmp_path / "d.csv", index=False)
        return tmp_path / "d.csv"

    for save in (as_csv, None):
        assert_lags(TIMES[form], range(len(TIMES[form])), save)


@pytest.mark.parametrize("form", ["%Y-%m", "%Y%m"])
def test_the_first_four_months_are_no_quarters(form):
    spring = MONTHS[MONTHS.month <= 4]
    assert_lags(spring.strftime(form), 12 * spring.year + spring.month)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (MONTHS.strftime("%d/%m/%Y"), "day or the month first"),
        ([10 * year + quarter for year in range(1990, 2005) for quarter in (1, 2, 3, 4)], "a quarter or a month"),
        (MONTHS.strftime("%m.%Y").astype(float), "a month and then a year"),
        (MONTHS.strftime("%m%Y").astype(int), "a month and then a year"),
        (MONTHS.strftime("%b-%y"), "full year"),
        ([*WEEKDAYS[:30].strftime("%d/%m/%Y"), *WEEKDAYS[30:60].strftime("%m/%d/%Y")], "one kind"),
    ],
)
def test_ambiguous_times_name_the_cause(firms, times, words):
    with pytest.raises(InputError, match=words):
        sims.fit(firms.assign(t=times), "y ~ lag(y)", time="t")


@pytest.mark.parametrize(("code", "dates"), [("td", WEEKDAYS), ("tc", WEEKDAYS), ("tm", MONTHS)])
def test_statas_dates(tmp_path, code, dates):
    def as_stata(data):
        data.to_stata(tmp_path / "d.dta", convert_dates={"t": code})
        return tmp_path / "d.dta"

    assert_lags(dates, range(len(dates)), as_stata)
    assert sims.fit(tmp_path / "d.dta", "y ~ 1", where=f"t >= '{dates[20]:%Y-%m-%d}'").nobs == len(dates) - 20


def test_statas_value_labels_get_a_note_even_if_some_repeat(firms, tmp_path):
    labels = {"k": {0: "a", 1: "b", 2: "c"}, "j": dict.fromkeys(range(3), "other")}
    firms.assign(k=firms.index % 3, j=firms.index % 2).to_stata(tmp_path / "d.dta", value_labels=labels)
    assert sum("value labels" in note for note in sims.fit(tmp_path / "d.dta", "y ~ x + k + j").notes) == 2

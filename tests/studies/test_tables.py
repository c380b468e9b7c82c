import csv
import json

import numpy as np
import pandas as pd
import pytest
from support import MODEL, PUT

import fembs

LABEL = "=1+1 <b>|$x_1$ 50% \\input{a}"


@pytest.fixture(scope="module")
def table():
    return fembs.compare(PUT, MODEL, {LABEL: fembs.FiniteElements(degree=2), "fd": "fd"}, levels=2)


def test_csv_and_json_keep_every_digit(table, tmp_path):
    table.write(tmp_path / "table.csv")
    table.write(tmp_path / "table.JSON")
    frame = pd.read_csv(tmp_path / "table.csv")
    levels = json.loads((tmp_path / "table.JSON").read_text())["levels"]
    assert list(frame) == list(levels[0]) == list(pd.DataFrame(table.columns))
    rows = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert [float(row["l2"]) for row in rows] == [level["l2"] for level in levels] == table["l2"].tolist()
    np.testing.assert_allclose(frame["l2_order"], table["l2_order"])
    assert [level["degree"] for level in levels] == [2, 2, None, None]
    assert levels[0]["l2_order"] is None


def test_a_label_stays_text_in_every_format(table):
    assert next(csv.DictReader(table.to_text("csv").splitlines()))["method"] == f"'{LABEL}"
    assert r"=1+1 \<b\>\|\$x\_1\$ 50% \\input{a}" in table.to_text("markdown")
    assert r"\$x\_1\$ 50\% \textbackslash{}input\{a\}" in table.to_text("latex")
    assert "&lt;b&gt;" in table._repr_html_()


def test_latex_has_a_cell_for_each_column(table):
    lines = table.to_text("latex").splitlines()
    alignment = next(line for line in lines if line.startswith(r"\begin")).split("{")[2].rstrip("}")
    rows = [line for line in lines if line.endswith(r"\\")]
    assert [row.count(" & ") + 1 for row in rows] == [len(alignment)] * 5
    digits, power = f"{table['l2'][0]:.2e}".split("e")
    assert rf"${digits} \times 10^{{{int(power)}}}$" in rows[1]


def test_a_narrow_terminal_gets_blocks_and_loses_nothing(table, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = str(table)
    assert max(map(len, text.splitlines())) <= 80
    for name in ("l2", "h1", "max", "point", "delta", "gamma"):
        assert all(f"{error:.2e}" in text for error in table[name])


def test_chosen_columns_bring_their_orders(table):
    assert table.to_text("csv", columns=["dofs", "h1"]).splitlines()[0] == "dofs,h1,h1_order"
    assert table.to_text(columns=["l2"]).split()[:3] == ["l2", "order", f"{table['l2'][0]:.2e}"]


def test_bad_names(table, tmp_path):
    with pytest.raises(fembs.InputError, match="did you mean 'l2'"):
        table["L2"]
    with pytest.raises(fembs.InputError, match="suffix"):
        table.write(tmp_path / "table.xlsx")
    assert not list(tmp_path.iterdir())

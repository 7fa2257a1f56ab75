"""Reading by blocks gives what reading cell by cell does, in damaged files too."""

import numpy as np
import pytest

from otrosa.tables import number_blocks, text_files

ODD_CELLS = ["", "nan", "-inf", "#N/A", "1.2.3", "1-2", "1,5", "1.5", "1.234", "1 000", "1_0", "1e"]
ODD_CELLS += ["1D+3", "1E-3", "+.5", "1\u00a0234", "# x", "Total", "a\0b", "a\x0cb", "٣", '"2"']


def random_file(rng):
    separator, mark = [",.", ";,", ";.", "\t,", " .", " ,", "|."][rng.integers(7)]
    form = rng.choice(["{:.3f}", "{:.6E}", "{!r}"])
    letter = rng.choice(["E", "D"])
    rows = [
        [form.format(value).replace(".", mark).replace("E", letter) for value in row]
        for row in rng.standard_normal((60, 3)).tolist()
    ]
    names = list(rng.choice(["abc", "012"]))
    wanted = names[1]
    for labels in (["S2.5", "D-E", "é"], [""])[: rng.integers(2 + (separator != " "))]:
        place = rng.choice([0, len(names)])
        names.insert(place, "grade" * bool(labels[0]))
        for row in rows:
            row.insert(place, rng.choice(labels))
    for row in rng.choice(np.arange(10, 60), rng.integers(3), replace=False):
        if rng.random() < 0.3:
            rows[row] = [names, [], rows[row][1:], [*rows[row], "1"]][rng.integers(4)]
        else:
            rows[row][rng.integers(len(names))] = ODD_CELLS[rng.integers(len(ODD_CELLS))]
    end = rng.choice(["\n", "\r\n", "\r"])
    return "".join(separator.join(row) + end for row in [names, *rows]), wanted


def outcome(path, wanted):
    try:
        table = text_files.read_text(str(path), wanted, None)
    except ValueError as error:
        return str(error)
    columns = [(c.name, c.values, c.labels, c.fault) for c in table.columns]
    return columns, table.lines, table.notes


@pytest.mark.skipif(not number_blocks._IS_QUICK, reason="this numpy reads cell by cell")
def test_blocks_read_as_cells_do(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "CHUNK_ROWS", 8)
    rng, path = np.random.default_rng(0), tmp_path / "runs.csv"
    for _ in range(150):
        content, wanted = random_file(rng)
        path.write_bytes(content.encode())
        found = []
        for is_quick in (True, False):
            monkeypatch.setattr(number_blocks, "_IS_QUICK", is_quick)
            found.append(outcome(path, wanted))
        np.testing.assert_equal(*found, err_msg=content)


@pytest.mark.skipif(not number_blocks._IS_QUICK, reason="this numpy reads cell by cell")
def test_labels_keep_their_marks_beside_decimal_commas():
    lines = ["S2.5, D-E;1,5D+03\n", "#2;-0,25\r\n"]
    labels, numbers = number_blocks.read_columns(lines, ";", ",", [False, True])
    assert labels == ["S2.5, D-E", "#2"]
    assert numbers.tolist() == [1500, -0.25]

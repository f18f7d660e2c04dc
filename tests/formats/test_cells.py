import pytest

from qpik.formats.tables.cells import CellError, Numbers


def test_a_point_between_semicolons_is_not_guessed():
    with pytest.raises(CellError, match=r"1250 or 1\.25"):
        Numbers(None, ";", [None]).read(["1.250", "200", "300"])
    assert Numbers(None, ";", [None]).read(["1.250", "0.5"]).tolist() == [1.25, 0.5]
    assert Numbers(None, ",", [None]).read(["1.250", "200"]).tolist() == [1.25, 200]

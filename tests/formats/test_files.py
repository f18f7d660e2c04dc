import os

import pytest

import qpik
from qpik.formats.files import replacing


def test_a_file_is_replaced_whole_keeping_its_mode_and_its_links(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    with replacing(link) as scratch:
        scratch.write_text("new")
        assert real.read_text() == "old"
    assert (real.read_text(), real.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o640, True)
    assert sorted(tmp_path.iterdir()) == [link, real]


def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted():
        with replacing(path) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with replacing(pipe) as scratch:
        assert scratch == pipe
    assert pipe.is_fifo()


@pytest.mark.parametrize("name", [".", "missing/out.csv"])
def test_a_path_that_cannot_be_written_is_refused_at_once(name, tmp_path):
    with pytest.raises(qpik.InputError, match="Cannot write"), replacing(tmp_path / name):
        pytest.fail("The work began.")

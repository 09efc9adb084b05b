import os

import pandas as pd
import pytest
from scipy import stats
from support.models import BREAKDOWNS, one_node

import queuecheck as qc
from queuecheck.model.files.writing import require_writable, to_csv, to_toml, write_whole


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_whole(tmp_path / "out.csv", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(qc.RequestError, match="No space left"):
        write_whole(tmp_path / "out.csv", "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]


def test_a_link_and_a_mode_survive(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to("real")
    write_whole(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_the_check_leaves_nothing_behind(tmp_path):
    require_writable(tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("path", "cause"), [("missing/out.csv", "folder does not exist"), (".", "is a folder")])
def test_an_unwritable_path(tmp_path, path, cause):
    with pytest.raises(qc.RequestError, match=cause):
        require_writable(tmp_path / path)


def test_a_name_is_no_formula_but_a_number_keeps_its_sign():
    table = pd.DataFrame({"node": ["=1+1", "@a", "b"], "error": [-0.1, 1 / 3, 2]})
    assert to_csv(table).splitlines() == ["node,error", "'=1+1,-0.1", f"'@a,{1 / 3!r}", "b,2.0"]


def test_a_server_that_never_fails_stays_so_in_a_file(tmp_path):
    model = one_node(servers=[{"failure": None, "repair": None}, {"speed": 2}], service_batch={2: 1}, **BREAKDOWNS)
    write_whole(tmp_path / "model.toml", to_toml(model))
    assert qc.load(tmp_path / "model.toml").stations == model.stations


def test_a_python_distribution_cannot_be_written():
    with pytest.raises(qc.RequestError, match="Python object"):
        to_toml(one_node(service=stats.gamma(2)))

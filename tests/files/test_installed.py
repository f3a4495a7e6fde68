import os

from hil.files.installed import entry_points


def test_a_package_that_is_installed_meanwhile_is_found(tmp_path, monkeypatch):
    os.utime(tmp_path, (0, 0))
    monkeypatch.syspath_prepend(tmp_path)
    assert "cable" not in entry_points(group="hil.backends").names
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hil.backends]\ncable = lab:Cable\n")
    assert entry_points(group="hil.backends").names >= {"cable", "sim"}

import io
import os
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from hil.errors import InputError
from hil.files.archive import open_npz, read_arrays
from hil.files.containers import read_matrix


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("order", "CF")
def test_rows_are_picked_as_numpy_would(tmp_path, order):
    rng = np.random.default_rng(0)
    values, rows = np.asarray(rng.normal(size=(9000, 40)), ">f4", order=order), rng.random(9000) < 0.3
    np.savez_compressed(tmp_path / "a.npz", values=values, word="hello")
    assert np.array_equal(open_npz(tmp_path / "a.npz")["values"].read(rows, np.float64), values[rows])
    assert read_arrays(tmp_path / "a.npz")["word"] == "hello"


def test_a_pickle_is_refused_and_never_run(tmp_path):
    objects = np.array([MakesAFolder(tmp_path / "ran")])
    np.savez(tmp_path / "a.npz", a=objects)
    np.save(tmp_path / "a.npy", objects)
    for name in ("a.npz", "a.npy"):
        with pytest.raises(InputError, match="Python objects"):
            read_matrix(tmp_path / name, "a", 1 << 20)
    assert not (tmp_path / "ran").exists()


def test_the_limit_is_on_the_unpacked_size(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", a=np.zeros((1000, 1000)))
    savemat(tmp_path / "a.mat", {"a": np.zeros((1000, 1000))}, do_compression=True)
    for name in ("a.npz", "a.mat"):
        with pytest.raises(InputError, match="unpacks to"):
            read_matrix(tmp_path / name, "a", 1 << 20)


def test_a_header_that_claims_terabytes(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    with pytest.raises(InputError, match="shorter than its header"):
        read_arrays(tmp_path / "a.npz")


def test_any_damage_gives_an_error_or_the_right_values(tmp_path):
    values, path = np.arange(50.0), tmp_path / "a.npz"
    np.savez_compressed(path, a=values)
    whole, refused = path.read_bytes(), 0
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            try:
                assert np.array_equal(read_matrix(path, "a", 1 << 20)[0], values)
            except InputError:
                refused += 1
    assert refused > len(whole)


@pytest.mark.parametrize("keep", [0, 60, 140, 200])
def test_a_matlab_file_cut_short(tmp_path, keep):
    savemat(tmp_path / "a.mat", {"a": np.ones((9, 9))})
    os.truncate(tmp_path / "a.mat", keep)
    with pytest.raises(InputError, match=r"a\.mat"):
        read_matrix(tmp_path / "a.mat", "a", 1 << 20)


def test_a_pipe_is_refused_without_blocking(tmp_path):
    os.mkfifo(tmp_path / "a.npz")
    with pytest.raises(InputError, match="a pipe"):
        read_arrays(tmp_path / "a.npz")

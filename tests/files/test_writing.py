import pytest

from hil.errors import InputError
from hil.files import atomic
from hil.files.spelling import as_text


def test_an_existing_file_is_never_overwritten(tmp_path):
    path = tmp_path / "new" / "a.txt"
    atomic.write_new(path, "first")
    with pytest.raises(InputError, match="already exists"):
        atomic.write_new(path, "second")
    assert path.read_text() == "first"


def test_a_name_taken_while_writing_is_left_alone(tmp_path):
    with pytest.raises(InputError, match="already exists"), atomic.create(tmp_path / "a") as file:
        file.write(b"ours")
        (tmp_path / "a").write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_an_interrupted_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic.create(tmp_path / "a") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_formulas_stay_text():
    assert [as_text(text) for text in ("=1+1", " @a", "-x", "\tb")] == ["'=1+1", "' @a", "'-x", "'\tb"]
    assert [as_text(text) for text in ("", "a=b")] == ["", "a=b"]

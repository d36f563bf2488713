import os

import pytest

from controller.errors import InputError
from controller.files.text import read_text

TEXT = "name: Sørensen €\nid: 1\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(tmp_path, encoding, mark):
    (tmp_path / "f").write_bytes((mark + TEXT).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == TEXT


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_legacy_code_page_and_line_endings(tmp_path, ending):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", ending).encode("cp1252") + b"\x1a")
    assert read_text(tmp_path / "f", 1000) == TEXT


def test_one_legacy_byte_does_not_spoil_the_rest_and_is_reported(tmp_path, caplog):
    (tmp_path / "f").write_bytes(TEXT.encode() + b"caf\xe9")
    assert read_text(tmp_path / "f", 1000) == TEXT + "café"
    assert "line 3: not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 101, "too large"),
        (b"PK\x03\x04....", "a workbook"),
        (b"a\n\x89PNG\x00\x01", "line 2: this is not a text file"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
    ids=range(4),
)
def test_content_that_is_refused(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", 100)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "no such file"), (".", "directory"), ("pipe", "pipe,")]
)
def test_paths_that_are_refused(tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, 100)

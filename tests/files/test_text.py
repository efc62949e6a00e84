import os
import threading

import pytest

from jaxeon.errors import InputError, InputWarning
from jaxeon.files.text import MEGABYTE, read_text

TEXT = "from,to\nKöln,Zürich\n"


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "f.csv").write_bytes(data)
        return tmp_path / "f.csv"

    return save


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_encodings_and_line_ends(saved, encoding, line_end):
    assert read_text(saved(TEXT.replace("\n", line_end).encode(encoding))) == TEXT


def test_a_windows_code_page_is_read_with_a_warning(saved):
    with pytest.warns(InputWarning, match="line 2.*Windows-1252.*Köln"):
        assert read_text(saved(TEXT.encode("cp1252"))) == TEXT


def test_xml_declares_its_encoding(saved):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'
    assert read_text(saved(text.encode("iso-8859-2"))) == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("Köln\n".encode() + "Köln\n".encode("cp1252"), "line 2: unknown or mixed"),
        (TEXT.encode("utf-16")[:-1], "unknown or mixed"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"ab\0\0cd", "not a text file"),
    ],
)
def test_what_is_not_text_is_refused(saved, data, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(data))


def test_missing_files_and_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)


def test_the_size_limit_is_exact(saved):
    assert len(read_text(saved(b"a" * MEGABYTE), MEGABYTE)) == MEGABYTE
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_text(saved(b"a" * (MEGABYTE + 1)), MEGABYTE)


def test_a_pipe_is_read_and_limited_too(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[b"a" * 20], daemon=True).start()
    assert read_text(pipe, 20) == "a" * 20
    threading.Thread(target=pipe.write_bytes, args=[b"a" * 21], daemon=True).start()
    with pytest.raises(InputError, match="limit"):
        read_text(pipe, 20)

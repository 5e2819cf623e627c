import codecs
import gzip
import os

import pytest
from table_cases import saved

from mpienkpf import InputError
from mpienkpf.io.reading.text import read_text

TEXT = '# Zürich, 20 °C\nname = "a"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_unicode_file_gives_the_same_text(encoding, newline):
    assert read_text(saved(TEXT.replace("\n", newline).encode(encoding))) == TEXT


def test_a_big_endian_mark():
    assert read_text(saved(codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"))) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (("a = 1\n" + TEXT).encode("cp1252"), r"line 2: '# Z\?rich.*Save the file as UTF-8"),
        (gzip.compress(b"a", mtime=0), "gunzip"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"BUFR\0\0\1", "BUFR"),
        (b"abc\0\0\1\2\3", "not a text file"),
    ],
)
def test_what_is_not_unicode_text_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(content))


def test_what_is_no_file_is_named():
    os.mkfifo("pipe")
    for path, message in {"absent": "No such file", ".": "folder", "pipe": "pipe"}.items():
        with pytest.raises(InputError, match=message):
            read_text(path)

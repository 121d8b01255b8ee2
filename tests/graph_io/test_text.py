import codecs

import pytest

from cutwater.errors import CutwaterError
from cutwater.graph_io import source

TEXT, EVENTS = "Source;Target\nJosé;Ann Müller\nÉlise;José", ["José>Ann Müller", "Élise>José"]


@pytest.mark.parametrize("block", [20, 1 << 20])
@pytest.mark.parametrize("last", ["", "\n"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_utf_8_needs_no_flag_however_its_lines_end(read, monkeypatch, mark, end, last, block):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    assert read(mark + (TEXT + last).replace("\n", end).encode()) == EVENTS


@pytest.mark.parametrize(
    ("saved_as", "line"),
    [("cp1252", 2), ("utf-16", 1), ("utf-32", 1), ("utf-16-le", 1), ("utf-16-be", 1), ("utf-32-le", 1)],
)
def test_another_encoding_stops_at_its_first_line_until_it_is_named(read, saved_as, line):
    content = TEXT.replace("\n", "\r\n").encode(saved_as)
    with pytest.raises(
        CutwaterError, match=f"line {line} is not UTF-8.*--encoding cp1252.*--encoding utf-16"
    ):
        read(content, skip_bad=True)
    assert read(content, encoding=saved_as) == EVENTS


@pytest.mark.parametrize("text", ["1 2\n3 4\n", "Иван Юля\nЮля Яна\n", "1 2"])
def test_utf_16_is_never_taken_for_binary_pairs(read, text):
    with pytest.raises(CutwaterError, match="--encoding utf-16"):
        read(text.encode("utf-16"))


def test_utf_16_without_its_mark_is_told_to_name_its_byte_order(read):
    with pytest.raises(CutwaterError, match="such as utf-16-le"):
        read(TEXT.encode("utf-16-le"), encoding="utf-16")


@pytest.mark.parametrize("block", [100, 1 << 20])
@pytest.mark.parametrize("row", ["a,{}\n", '{{"src":"a","dst":"{}"}}\n'])
def test_an_accent_far_into_a_file_is_not_skipped_unless_it_is_said_to_be_damage(
    read, monkeypatch, row, block
):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    content = (row.format("b") * 1_500 + row.format("é") + row.format("c")).encode("cp1252")
    with pytest.raises(CutwaterError, match=r"line 1501 is not UTF-8.*--encoding utf-8 --skip-bad"):
        read(content, skip_bad=True)
    assert read(content, encoding="cp1252")[-2:] == ["a>é", "a>c"]
    assert read(content, encoding="utf-8", skip_bad=True)[-2:] == ["a>b", "a>c"]


def test_a_comment_or_an_escaped_quote_does_not_make_a_file_another_encoding(read):
    assert read("# by José\n1 2\n".encode("cp1252")) == ["1>2"]
    assert read('src,dst\nann,"b""é"\nbad\n', skip_bad=True) == ['ann>b"é']

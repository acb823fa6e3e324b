import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rlamech.core.errors import InputError
from rlamech.io.tables import decode_text


@given(
    st.text(st.characters(codec="utf-8", exclude_characters="\0\ufeff")),
    st.sampled_from(["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]),
)
def test_marked_text_comes_back(text, encoding):
    assert decode_text(("\ufeff" + text).encode(encoding), "f") == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("bidders = 3 # Zürich", "utf-8"),
        ("bidders = 3 # Zürich", "utf-16-le"),
        ("bidders = 3 # Zürich", "utf-16-be"),
        ("# enchère à 5 €\nbidders = 3", "cp1252"),
        ("# Аукцион второй цены для трёх участников и одного товара\nbidders = 3", "cp1251"),
        ("# これは三人の入札者による第二価格オークションです\nbidders = 3", "cp932"),
    ],
)
def test_unmarked_text_comes_back(text, encoding):
    assert decode_text(text.encode(encoding), "f") == text


@pytest.mark.parametrize("data", [codecs.BOM_UTF16_LE + b"a\0b", b"\0\0\0\0\1\2"])
def test_cut_or_binary_data_is_refused(data):
    with pytest.raises(InputError, match=r"a\.toml"):
        decode_text(data, "a.toml")

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.page.ocr.layout import in_reading_order
from stream.page.ocr.text import HocrPage, Text, Word


def line(text, left, top, height=20, slant=0.0):
    words = []
    for word in text.split():
        width, down = height * len(word) // 2, round(slant * left)
        words.append(Word(word, (left, top + down, left + width, top + down + height)))
        left += width + height // 3
    return words


def read(lines):
    return [" ".join(word.text for word in each) for paragraph in in_reading_order(lines) for each in paragraph]


def column(name, rows=6):
    return [f"{name} row {number} has a good many words in it" for number in range(rows)]


@pytest.mark.parametrize("runs_across", [False, True])
@pytest.mark.parametrize(("offset", "slant"), [(0, 0), (13, 0), (0, 0.02)])
def test_a_headline_then_each_column_then_the_footer(runs_across, offset, slant):
    columns = [column(name) for name in ("one", "two", "six")]
    rows = [
        [
            line(texts[row], 50 + 440 * place, 200 + 30 * row + offset * (place % 2), slant=slant)
            for place, texts in enumerate(columns)
        ]
        for row in range(6)
    ]
    body = (
        [[word for part in row for word in part] for row in rows]
        if runs_across
        else [part for row in rows for part in row]
    )
    footer = "a footer that runs all along under the three columns " * 2
    lines = [
        line(footer, 50, 450, slant=slant),
        *body[::-1],
        line("A headline over all of the page", 50, 60, 80, slant),
    ]
    assert read(lines) == ["A headline over all of the page", *columns[0], *columns[1], *columns[2], footer.strip()]


def test_a_row_of_a_receipt_stays_one_line():
    goods = ["ORGANIC HONEY FROM THE HILLS", "TEA", "WHOLEMEAL BREAD ROLLS SIX", "SALTED BUTTER FROM IRELAND"]
    lines = [line(f"{number},99 A", 600, 31 * number + 2) for number in range(4)]
    lines += [line(name, 20, 31 * number) for number, name in enumerate(goods)]
    assert read(lines) == [f"{name} {number},99 A" for number, name in enumerate(goods)]


def test_hebrew_columns_begin_at_the_right():
    right, left = ([f"{name} הלכו לבית הספר ברגל הספרייה פתוחה עד"] * 4 for name in ("ימין", "שמאל"))
    lines = [line(text, x, 30 * row) for x, texts in ((0, left), (460, right)) for row, text in enumerate(texts)]
    assert read(lines) == right + left


@pytest.mark.parametrize(
    ("bits", "whole"), [("今天 早上 河边", "今天早上河边"), ("สวัส ดี", "สวัสดี"), ("안녕 하세요", "안녕 하세요")]
)
def test_no_spaces_are_put_where_a_script_has_none(bits, whole):
    assert read([line(bits, 0, 0)]) == [whole]


boxes = st.tuples(*[st.integers(0, 300)] * 2, *[st.integers(0, 60)] * 2).map(
    lambda b: (*b[:2], b[0] + b[2], b[1] + b[3])
)
confidences = st.integers(0, 100).map(lambda percent: percent / 100)


@given(
    st.lists(
        st.lists(st.builds(Word, st.text("ab<&ש字1", min_size=1, max_size=4), boxes, confidences), max_size=5),
        max_size=12,
    )
)
def test_no_letter_is_lost_or_doubled_and_hocr_holds_it_all(lines):
    text = Text(HocrPage((400, 400), in_reading_order(lines)), "tesseract", ("eng",), "a <note>")
    assert sorted("".join(text.plain.split())) == sorted("".join(word.text for each in lines for word in each))
    assert Text.of(text.hocr) == text


def test_a_word_that_an_engine_puts_into_the_next_line_goes_back_to_its_row():
    upper = [Word("deans", (0, 0, 130, 30)), Word("perkier", (300, 0, 460, 38))]
    lower = [Word("would", (0, 60, 130, 90)), Word("caw", (175, 10, 260, 30)), Word("aural", (150, 60, 260, 90))]
    rows = [[word.text for word in line] for paragraph in in_reading_order([upper, lower]) for line in paragraph]
    assert rows == [["deans", "caw", "perkier"], ["would", "aural"]]

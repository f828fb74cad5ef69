import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.core.messages import Alarm, EventDocument
from obewatch.outputs.catalogue import catalogue
from obewatch.outputs.paging.wording import PageWords
from tests.support.korean import sentences_of, untranslated
from tests.support.needs import ROOT

RELEASED = ROOT / "tests/store/released/1"
korean = catalogue("ko").translation


@pytest.mark.parametrize(
    ("english", "expected"),
    [
        (
            "XX.A..HN: The spectrum 0.412 g at 5.1 Hz on HNE is above 0.27",
            "XX.A..HN: 응답스펙트럼 0.412 g(HNE, 5.1 Hz): 기준 0.27 g 초과",
        ),
        ("CAV 1e-05 g·s on HNZ is within 0.16", "CAV 1e-05 g·s(HNZ): 기준 0.16 g·s 이내"),
        (
            "Of 4 free-field sensors, 1 exceeded the OBE and 2 did not; 1 cannot tell. "
            "It takes 3 to decide",
            "자유장 센서 4대 중 OBE 초과 1대, 미초과 2대; 판정 불가 1대. 판정에 3대 필요",
        ),
        (
            "Cannot tell whether the OBE was exceeded: XX.A..HN: HNE is clipped at 01:02:03 UTC; "
            "XX.B..HN: no data; and more",
            "OBE 초과 여부를 판정할 수 없습니다: XX.A..HN: HNE 측정 범위 포화(01:02:03 UTC); "
            "XX.B..HN: 데이터 없음; 그 밖의 사유 있음",
        ),
        (
            "XX.A..HN: HNE, HNN: no new data; HNZ: a spike",
            "XX.A..HN: HNE, HNN: 새 데이터 없음; HNZ: 스파이크",
        ),
        (
            "The monitor had crashed: blind for 2.5 min from 2025-01-01 00:00:00 UTC",
            "감시 서버 비정상 종료: 2025-01-01 00:00:00 UTC부터 2.5분 동안 감시하지 못했습니다",
        ),
        (
            '2e+05 counts per m/s**2, from my site.xml, which says "V"',
            'm/s**2당 2e+05 count, my site.xml(파일에 적힌 단위는 "V")',
        ),
        (
            "It is counted, since XX.A..HN, XX.B..HN and 3 more shook too",
            "XX.A..HN, XX.B..HN 외 3개에서도 진동이 관측되어 판정에 반영함",
        ),
    ],
)
def test_a_sentence_keeps_its_figures_and_its_sense(english, expected):
    assert korean(english) == (expected, ())
    assert catalogue("en").sentence(english) == english


@pytest.mark.parametrize(
    "name", ["no data", "gap; a spike", "{limit} {0} \\1 <b>", "월성. exceeded"]
)
def test_a_users_words_stay_as_they_are(name):
    text = korean(f"PGA 0.2 g on HNE is above the {name} level of 0.1").text
    assert text == f"PGA 0.2 g(HNE): {name} 기준 0.1 g 초과"


@pytest.mark.parametrize("why", ["no data; a spike", "test: CAV 1 g·s on HNE is above 0.16"])
def test_an_operators_reason_stays_as_it_was_typed(why):
    span = "from 2025-01-01 01:00:00 until 2025-01-01 02:00:00 UTC"
    found = korean(f"XX.A..HN: Bypassed by gap {span}: {why}")
    assert found.text.startswith("XX.A..HN: 정비 우회(gap), 2025-01-01 01:00:00부터")
    assert found.text.endswith(f"UTC까지: {why}")


def test_what_has_no_korean_stays_english_and_the_rest_is_translated():
    assert korean("Never said before") == ("Never said before", ("Never said before",))
    found = korean("XX.A..HN: HNE is on fire; HNN has no data")
    assert found == ("XX.A..HN: HNE is on fire; HNN 데이터 없음", ("HNE is on fire",))


@settings(max_examples=30, deadline=None)
@given(st.lists(st.sampled_from(["; ", ". ", ": ", "x", "{", "İ", "\n", " is "]), max_size=400))
def test_any_text_comes_through(pieces):
    text = "".join(pieces)
    assert korean(text).text.count("x") == text.count("x")


def test_a_long_list_is_translated_whole():
    assert not korean("; ".join(f"XX.S{n}..HN: HNE has no data" for n in range(12))).unknown


def test_what_the_release_stored_is_korean():
    with closing(sqlite3.connect(f"file:{RELEASED}/obewatch.db?immutable=1", uri=True)) as ledger:
        alarms = [Alarm.model_validate_json(r[-1]) for r in ledger.execute("SELECT * FROM alarms")]
    assert untranslated(alarm.text for alarm in alarms) == []
    exceeded = next(alarm for alarm in alarms if alarm.kind == "obe_exceeded")
    assert "운전기준지진(OBE)을 초과했습니다. 진동 시작" in PageWords("ko").body([exceeded])
    (path,) = RELEASED.glob("events/*/event.json")
    assert untranslated(sentences_of(EventDocument.model_validate_json(path.read_text()))) == []

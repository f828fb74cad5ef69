"""Every kind of alarm. The schema, the pages, the metrics and the dashboard all read this list."""

from enum import StrEnum
from typing import Literal, Self

Severity = Literal["critical", "warning"]


class AlarmKind(StrEnum):
    """A member is its public name, then the arguments of `__new__`."""

    severity: Severity
    headline: str  # the first words of a page
    titles: dict[str, str]  # on the dashboard, by language
    latches: bool  # it is a verdict, and stays after its event until an operator resets it

    def __new__(
        cls, name: str, level: Severity | Literal["verdict"], headline: str, en: str, ko: str
    ) -> Self:
        kind = str.__new__(cls, name)
        kind._value_, kind.headline, kind.titles = name, headline, {"en": en, "ko": ko}
        kind.severity = "warning" if level == "warning" else "critical"
        kind.latches = level == "verdict"
        return kind

    # fmt: off
    OBE_EXCEEDED = ("obe_exceeded", "verdict", "OBE EXCEEDED",
                    "OBE exceeded", "OBE 초과")
    OBE_INDETERMINATE = ("obe_indeterminate", "verdict", "OBE INDETERMINATE",
                         "OBE indeterminate", "OBE 판정 불가")
    BLIND = ("blind", "critical", "Seismic monitoring is BLIND",
             "Blind", "감시 불능")
    DOWNTIME = ("downtime", "warning", "Seismic monitoring was down",
                "Monitor was down", "감시 중단 이력")
    SENSOR_FAULT = ("sensor_fault", "warning", "Seismic sensor fault",
                    "Sensor fault", "센서 이상")
    SENSOR_BYPASSED = ("sensor_bypassed", "warning", "Seismic sensor is bypassed",
                       "Sensor bypassed", "센서 우회")
    SENSORS_DISAGREE = ("sensors_disagree", "warning", "Seismic sensors disagree",
                        "Sensors disagree", "센서 판정 불일치")
    ADVISORY = ("advisory", "warning", "Seismic advisory level passed",
                "Advisory level passed", "참고 기준 초과")
    SOURCE_DOWN = ("source_down", "warning", "Seismic data source is down",
                   "Data source down", "데이터 서버 연결 끊김")
    BROKER_DOWN = ("broker_down", "warning", "MQTT broker is unreachable",
                   "MQTT broker unreachable", "MQTT 브로커 연결 끊김")
    STORAGE = ("storage", "warning", "Seismic records are at risk",
               "Storage problem", "저장 장치 이상")
    SELF_TEST = ("self_test", "critical", "Seismic self-test FAILED",
                 "Self-test failed", "자체 시험 실패")
    PAGING_FAILED = ("paging_failed", "warning", "Paging route is failing",
                     "Paging failed", "경보 통보 실패")
    # fmt: on

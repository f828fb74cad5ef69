"""Every kind of alarm. The schema, the pages, the metrics and the dashboard all read this list."""

from enum import StrEnum
from typing import Literal, Self

from obewatch.core.language import Label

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
    SSE_EXCEEDED = ("sse_exceeded", "verdict", "SSE EXCEEDED",
                    "SSE exceeded", "SSE 초과")
    BLIND = ("blind", "critical", "Seismic monitoring is BLIND",
             "Blind", "감시 불능")
    ON_FALLBACK = ("on_fallback", "warning", "Seismic monitoring rests on the foundation sensors",
                   "Foundation sensors decide", "기초 센서로 판정 중")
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


# Each text that an alarm can have, with the slots that outputs/catalogue/sentences.py explains.
# Stored alarms keep their English, so an entry stays after its text has been reworded.
# fmt: off
ALARM_TEXTS = (
    Label("The OBE was exceeded at {time} UTC",
          "{time} UTC에 운전기준지진(OBE)을 초과했습니다"),
    Label("The foundation sensors decided",
          "기초 센서로 판정했습니다"),
    Label("The SSE was exceeded at {time} UTC",
          "{time} UTC에 안전정지지진(SSE)을 초과했습니다"),
    Label("Bands: {bands:text}",
          "초과 대역: {bands}"),
    Label("Too few free-field sensors are usable, so the foundation sensors would decide",
          "사용 가능한 자유장 센서가 부족하여 지금은 기초 센서로 판정합니다"),
    Label("Not every foundation sensor is usable: an earthquake now could not be cleared",
          "사용할 수 없는 기초 센서가 있어 지금은 지진을 미초과로 판정할 수 없습니다"),
    Label("Cannot tell whether the OBE was exceeded: {causes:text}",
          "OBE 초과 여부를 판정할 수 없습니다: {causes}"),
    Label("The OBE could not be decided, and the reasons were lost in a crash",
          "OBE 초과 여부를 판정하지 못했으며, 그 사유는 비정상 종료로 유실되었습니다"),
    Label("Late data show that the OBE was exceeded",
          "늦게 도착한 데이터로 OBE 초과가 확인되었습니다"),
    Label("Late data show that the OBE was not exceeded",
          "늦게 도착한 데이터로 OBE 미초과가 확인되었습니다"),
    Label("No free-field sensor is usable: an earthquake now could not be judged",
          "사용 가능한 자유장 센서가 없어 지금은 지진을 판정할 수 없습니다"),
    Label("Fewer than {count} free-field sensors are usable: an earthquake now could not be judged",
          "사용 가능한 자유장 센서가 {count}대 미만이어서 지금은 지진을 판정할 수 없습니다"),
    Label("Bypassed: {sensors}", "우회 중: {sensors}"),
    Label("Bypassed by {by:any} from {day} {time} until {end_day} {end_time} UTC: {reason:any}",
          "정비 우회({by}), {day} {time}부터 {end_day} {end_time} UTC까지: {reason}"),
    Label("The bypass ran out, and the sensor is judged again",
          "우회 기간이 끝나 이 센서를 다시 판정에 씁니다"),
    Label("The bypass was ended by {by:any}, and the sensor is judged again",
          "우회가 해제되어({by}) 이 센서를 다시 판정에 씁니다"),
    Label("The engine is making no progress",
          "판정 엔진이 데이터를 처리하지 못하고 있습니다"),
    Label("The stored verdicts cannot be read, so an earlier exceedance may be hidden",
          "저장된 판정을 읽을 수 없어 이전의 OBE 초과가 표시되지 않을 수 있습니다"),
    Label("The monitor {how:text}: blind for {span:text} from {day} {time} UTC",
          "감시 서버 {how}: {day} {time} UTC부터 {span} 동안 감시하지 못했습니다"),
    Label("was stopped", "정지"),
    Label("had crashed", "비정상 종료"),
    Label("was frozen", "응답 없음"),
    Label("{count} s", "{count}초"),
    Label("{count} min", "{count}분"),
    Label("{count} h", "{count}시간"),
    Label("{count} days", "{count}일"),
    Label("In event {event}: {evidence:text}",
          "지진 {event} 기록: {evidence}"),
    Label("Free-field sensors disagree: {sensors} exceeded, others did not",
          "자유장 센서들의 판정이 서로 다릅니다: {sensors} 초과, 나머지는 미초과"),
    Label("No link to the SeedLink server {address}",
          "SeedLink 서버({address})에 연결할 수 없습니다"),
    Label("No link to the SeedLink server {address}: {cause:text}",
          "SeedLink 서버({address})에 연결할 수 없습니다: {cause}"),
    Label("No link to the MQTT broker; verdicts and alarms are waiting for it",
          "MQTT 브로커에 연결할 수 없어 판정과 경보가 전송 대기 중입니다"),
    Label("The MQTT broker keeps disconnecting us. "
          "Check that no other daemon uses instance '{instance:any}'",
          "MQTT 브로커가 연결을 계속 끊습니다. "
          "인스턴스 이름 '{instance}'의 다른 감시 서버가 없는지 확인하십시오"),
    Label("The MQTT broker keeps dropping the link; has another daemon this site.instance?",
          "MQTT 브로커가 연결을 계속 끊습니다. site.instance가 같은 감시 서버가 없는지 "
          "확인하십시오"),
    Label("The MQTT broker refuses {topic:any} ({refusal:clause}); check its ACL and its limits",
          "MQTT 브로커가 {topic} 토픽을 거부합니다({refusal}). ACL과 한도를 확인하십시오"),
    Label("The data folder cannot be written ({error:text})",
          "데이터 폴더에 쓸 수 없습니다({error})"),
    Label("The data folder cannot be reached: {error:text}",
          "데이터 폴더에 접근할 수 없습니다: {error}"),
    Label("The data disk has under {size} MB free",
          "데이터 디스크의 여유 공간이 {size} MB 미만입니다"),
    Label("{file} was damaged, and is set aside as {copy}",
          "{file} 파일이 손상되어 {copy} 파일로 따로 보관했습니다"),
    Label("The report of {event} could not be made: {cause:text}",
          "지진 {event}의 보고서를 만들지 못했습니다: {cause}"),
    Label("Memory is short, so the report of {event} must wait",
          "메모리가 부족하여 지진 {event}의 보고서 작성을 미룹니다"),
    Label("Too little memory is free for the longest event; free some, or lower max_event_s",
          "가장 긴 지진에 대비할 메모리가 부족합니다. 확보하거나 max_event_s를 줄이십시오"),
    Label("memory ran short", "메모리 부족"),
    Label("The self-test failed, so no result can be trusted: {checks:text}",
          "자체 시험에 실패하여 판정 결과를 신뢰할 수 없습니다: {checks}"),
    Label("The engine failed on a packet ({error}); see the log",
          "판정 엔진이 패킷 처리에 실패했습니다({error}). 로그를 확인하십시오"),
    Label("Pages are not reaching {route:any}: {cause:text}",
          "{route} 경로로 통보가 전달되지 않습니다: {cause}"),
)
# fmt: on

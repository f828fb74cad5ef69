// The daemon's reasons and alarm texts in Korean, built from the fields behind them.

import { channel, figure, short } from "../format.js";

export const FAULTS = {
  stale: "데이터 없음",
  late: "수신 지연",
  gap: "데이터 누락",
  overlap: "데이터 중첩",
  clipped: "측정 범위 포화",
  stuck: "값 고착",
  spike: "스파이크",
  step: "기준선 급변",
  drift: "기준선 표류",
  bad_time: "시각 불량",
  future_time: "미래 시각",
  wrong_rate: "샘플링 속도 오류",
  low_rate: "낮은 샘플링 속도",
  uncalibrated: "교정 정보 없음",
  one_axis: "한 축에만 신호 발생",
  same_signal: "여러 축에 동일 신호",
  abrupt: "급작스러운 이상 신호",
  too_quiet: "다른 센서보다 현저히 작은 신호",
  calibrating: "교정 신호 입력 중",
  noisy: "상시 진동 과다",
};

const RESULTS = { exceeded: "초과", not_exceeded: "이내", unknown: "이내(현재까지)" };

const ALARMS = {
  obe_exceeded: "지진동이 운전기준지진(OBE)을 초과했습니다.",
  obe_indeterminate: "데이터가 불완전하여 OBE 초과 여부를 판정할 수 없습니다.",
  blind: "사용 가능한 자유장 센서가 부족합니다.",
  downtime: "감시가 중단된 시간이 있었습니다.",
  sensor_fault: "센서 데이터에 이상이 감지되었습니다.",
  sensor_bypassed: "정비를 위해 우회 중이며 판정에 쓰지 않습니다.",
  sensors_disagree: "자유장 센서들의 판정이 서로 다릅니다.",
  advisory: "참고 기준을 넘었습니다. 판정에는 영향이 없습니다.",
  source_down: "SeedLink 서버에 연결할 수 없습니다.",
  broker_down: "MQTT 브로커에 연결할 수 없습니다.",
  storage: "기록을 저장하지 못할 수 있습니다.",
  self_test: "자체 시험 결과가 기준값과 다릅니다.",
  paging_failed: "경보 통보를 전달하지 못했습니다.",
};

export const SETTLED = {
  exceeded: "늦게 도착한 데이터로 OBE 초과가 확인되었습니다.",
  not_exceeded: "늦게 도착한 데이터로 OBE 미초과가 확인되었습니다. 경보는 리셋할 때까지 유지됩니다.",
};

function comparison({ test, result, component, value, limit, unit, frequency_hz }, site) {
  const place = [channel(component), frequency_hz && `${short(frequency_hz)} Hz`].filter(Boolean);
  const measured = `${site.test_labels[test].ko} ${figure(value, limit)} ${unit}(${place.join(", ")})`;
  return `${measured}, 기준 ${short(limit)} ${RESULTS[result]}`;
}

const faultsOf = (channels) =>
  channels
    .filter((each) => each.faults.length)
    .map((each) => `${channel(each.id)} ${each.faults.map((fault) => FAULTS[fault]).join(", ")}`);

export function reasons({ witness, verdict, rule, votes, bypassed }, site) {
  const bypasses = bypassed.map((id) => `${id}: 정비 우회 중의 데이터는 판정에서 제외됨`);
  const voters = Object.values(votes).reduce((sum, n) => sum + n, 0);
  const voteCount =
    `자유장 센서 ${voters}대 중 초과 ${votes.exceeded ?? 0}대, 미초과 ${votes.not_exceeded ?? 0}대, ` +
    `판정 불가 ${votes.indeterminate ?? 0}대(판정에 ${site.votes_needed}대 필요)`;
  if (!witness) return [voteCount, ...bypasses];
  const measured = witness.rules[rule].comparisons
    .filter((each) => each.component && each.value != null)
    .filter((each) => witness.verdict !== "exceeded" || each.result === "exceeded")
    .map((each) => comparison(each, site));
  const faults = faultsOf(witness.components);
  if (witness.verdict === "indeterminate" && !faults.length) faults.push("데이터 불완전");
  const own = verdict === "indeterminate" ? [...faults, ...measured] : [...measured, ...faults];
  const lines = [...(voters > 1 ? [voteCount] : []), ...own.map((text) => `${witness.id}: ${text}`)];
  return verdict === "indeterminate" ? [...bypasses, ...lines] : [...lines, ...bypasses];
}

export function alarmText({ kind, subject, active }, { health, history }) {
  const settled = SETTLED[history?.find((event) => event.event_id === subject)?.verdict];
  if (kind === "obe_indeterminate" && settled) return settled;
  if (kind === "sensor_bypassed" && !active) return "정비 우회가 끝나 이 센서를 다시 판정에 씁니다.";
  const sensor = health.sensors.find((each) => each.id === subject);
  const faults = kind === "sensor_fault" && active && sensor ? faultsOf(sensor.channels) : [];
  return faults.join(" · ") || ALARMS[kind];
}

export function sensorProblems({ usable, channels }, faults) {
  if (!channels.length) return ["수신된 데이터 없음"];
  return !usable && channels.length < 3 ? [`3성분 중 ${channels.length}성분만 수신`, ...faults] : faults;
}

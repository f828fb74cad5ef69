"""Sample times: integer nanoseconds since 1970 inside, ISO 8601 UTC outside."""

from datetime import UTC, datetime, timedelta, timezone

JST = timezone(timedelta(hours=9))  # Japan's time zone, and also Korea's
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=(int(time_ns) + 500) // 1000)


def to_ns(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND * 1000


def iso(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%dT%H:%M:%S.%f}Z"


def clock(time_ns: int) -> str:
    """The time of day, for sentences that an operator reads."""
    minutes, second = divmod((int(time_ns) + 500) // 10**9, 60)  # strftime would delay a verdict
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}:{second:02} UTC"

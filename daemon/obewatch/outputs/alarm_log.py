"""A line in the log for each change of an alarm."""

import logging

from obewatch.core.messages import Alarm
from obewatch.monitor.dispatcher import News, Output

log = logging.getLogger(__name__)


class AlarmLog(Output):
    name = "the alarm log"

    def hear(self, news: News) -> None:
        if isinstance(news, Alarm):
            level = logging.ERROR if news.severity == "critical" else logging.WARNING
            level = level if news.state == "unacknowledged" else logging.INFO
            log.log(level, "alarm %s is %s: %s", news.id, news.state, news.text)

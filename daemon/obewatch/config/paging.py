"""Settings for paging operators."""

from obewatch.config.fields import Section


class Paging(Section):
    pass

"""The site file's `objective` section."""

from controller.site.fields import Section


class ObjectiveConfig(Section):
    pass

"""The site file's `prices` section."""

from controller.site.fields import File, Section


class PricesConfig(Section):
    file: File

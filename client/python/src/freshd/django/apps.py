from django.apps import AppConfig
from django.core import checks, signals

from freshd.django._checks import check_daemons, check_settings
from freshd.django._site import close_unused, forget_site


class FreshdConfig(AppConfig):
    name = "freshd.django"
    label = "freshd"

    def ready(self) -> None:
        checks.register(check_settings)
        checks.register(check_daemons, deploy=True)
        signals.request_finished.connect(close_unused)
        signals.setting_changed.connect(forget_site)

"""Typed settings, patient profiles and TOML loading."""

from eupnea.config.limits import AlarmLimits
from eupnea.config.loading import load_settings
from eupnea.config.settings import Settings

__all__ = ["AlarmLimits", "Settings", "load_settings"]

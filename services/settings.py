"""The options of `serve`. Each comes from its flag, or else from its `PIPETWIN_*` variable."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from services.url import is_loopback
from twin.errors import InputError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PIPETWIN_", env_ignore_empty=True, hide_input_in_errors=True)

    sites: str = ""  # paths, separated as in PATH
    mqtt: str | None = Field(default=None, repr=False)
    influx: str | None = Field(default=None, repr=False)
    notify: str = Field(default="", repr=False)  # URLs, separated by spaces
    data: Path = Path("pipetwin-data")
    retention: float | None = Field(default=None, gt=0, allow_inf_nan=False)  # days
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    http_user: str = "pipetwin"
    http_password: SecretStr | None = None
    mqtt_host: str | None = Field(default=None, min_length=1)
    mqtt_port: int = Field(default=1883, ge=0, le=65535)
    mqtt_user: str = "sensor"
    mqtt_password: SecretStr | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: str) -> str:
        return level.lower()

    @property
    def broker_host(self) -> str:
        return self.mqtt_host or self.host

    def check_access(self) -> None:
        """Refuse to listen beyond this machine without a password."""
        missing = []
        if not is_loopback(self.host) and not self.http_password:
            missing.append("PIPETWIN_HTTP_PASSWORD for the console and the API")
        if not self.mqtt and not is_loopback(self.broker_host) and not self.mqtt_password:
            missing.append("PIPETWIN_MQTT_PASSWORD for the embedded broker")
        if missing:
            raise InputError(f"listening beyond this machine needs credentials. Set {', and '.join(missing)}.")


def read_settings(**flags: Any) -> Settings:
    """The settings, from the flags that are not `None` and from the environment."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        name = str(first["loc"][0])
        place = f"--{name.replace('_', '-')}" if name in given else f"PIPETWIN_{name.upper()}"
        raise InputError(f"{place}: {first['msg'].replace('Input', 'it', 1)}.") from None

"""A site's settings: santulan.toml, the environment, and the site's rule packs."""

import os
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator

from santulan.errors import Refusal, describe

SETTINGS_FILE = "santulan.toml"
PACKS_FOLDER = "packs"
Role = Literal["main", "check", "standby"]
Seconds = Annotated[float, Field(gt=0, le=86_400)]
Percent = Annotated[Decimal, Field(ge=0, le=1000)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class SiteSettings(Section):
    name: str = "State Load Despatch Centre"
    transmission_rules: str | None = None
    automatic_issue: bool = False
    strict_issue: bool = False


class DatabaseSettings(Section):
    url: SecretStr | None = None
    timeout_seconds: Seconds = 10
    compress: bool = True
    revision_window_days: int = Field(400, ge=62, le=36_500)


class MqttSettings(Section):
    url: SecretStr | None = None
    protocol: Literal["5", "3.1.1"] = "5"
    client_id: str | None = None
    shared_group: str | None = None
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class ModbusSettings(Section):
    poll_seconds: Seconds = 300
    timeout_seconds: Seconds = 3


class DlmsSettings(Section):
    poll_seconds: Seconds = 300
    timeout_seconds: Seconds = 10
    password: SecretStr | None = None
    secrets_file: Path = Path("dlms-secrets.toml")


class DaemonSettings(Section):
    listen: str = Field("127.0.0.1:9650", pattern=r"^.*:\d{1,5}$")
    name: str | None = None
    collector: str | None = None
    job_seconds: Seconds = 60
    metrics_seconds: Seconds = 30
    inbox_seconds: Seconds = 5
    silent_blocks: int = Field(2, ge=1, le=10_000)
    spool_megabytes: int = Field(1024, ge=0)
    rejected_rows: int = Field(100_000, ge=1)
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"


class MeteringSettings(Section):
    substitution: tuple[Role, ...] = Field(("main", "check", "standby"), min_length=1)

    @field_validator("substitution")
    @classmethod
    def _each_once(cls, roles: tuple[Role, ...]) -> tuple[Role, ...]:
        if len(set(roles)) != len(roles):
            raise ValueError("name each role once")
        return roles


class ValidationSettings(Section):
    capacity_margin_percent: Percent = Decimal(20)
    late_minutes: int = Field(30, ge=0, le=1440)
    stuck_blocks: int = Field(16, ge=2)
    idle_percent: Percent = Decimal(2)
    reversed_blocks: int = Field(4, ge=1)
    clock_seconds: int = Field(60, ge=1)
    frequency_millihz: int = Field(30, ge=0)
    check_percent: Percent = Decimal("0.5")
    check_block_percent: Percent = Decimal(3)
    standby_percent: Percent = Decimal(3)
    register_percent: Percent = Decimal("0.1")


class WebSettings(Section):
    listen: str = Field("127.0.0.1:9651", pattern=r"^.*:\d{1,5}$")
    url: str | None = Field(None, pattern=r"^https?://[^\s/?#]+/?$")
    trusted_proxy: str | None = None
    idle_minutes: int = Field(30, ge=1, le=1440)
    session_hours: int = Field(12, ge=1, le=168)


class MailSettings(Section):
    host: str | None = None
    port: int = Field(587, ge=1, le=65_535)
    security: Literal["starttls", "tls", "none"] = "starttls"
    sender: str | None = Field(None, pattern=r"^[\w.+-]+@[\w.-]+$")
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    reminder_days: int = Field(2, ge=0, le=60)


class CheckSettings(Section):
    regional_bill: bool = True
    size_percent: int = Field(160, gt=100, le=100_000)
    weather_size_percent: int = Field(280, gt=100, le=100_000)
    lowest_price_paise: int = Field(30, ge=0)
    highest_price_paise: int = Field(1500, ge=1)
    lowest_loss_percent: int = Field(-2, ge=-100, le=100)
    highest_loss_percent: int = Field(10, ge=0, le=100)
    bill_times: int = Field(5, ge=2)
    small_bill_rs: int = Field(100_000, ge=0)


class BankAccount(Section):
    holder: str = Field(min_length=1, max_length=120)
    bank: str = Field(min_length=1, max_length=120)
    number: str = Field(pattern=r"^[0-9A-Za-z]{6,34}$")
    ifsc: str = Field(pattern=r"^[A-Z]{4}0[0-9A-Z]{6}$")


class BillSettings(Section):
    objection_days: int | None = Field(None, ge=1, le=366)
    accounts: dict[Literal["deviation", "transmission"], BankAccount] = {}


class Settings(Section):
    site: SiteSettings = SiteSettings()
    database: DatabaseSettings = DatabaseSettings()
    mqtt: MqttSettings = MqttSettings()
    modbus: ModbusSettings = ModbusSettings()
    daemon: DaemonSettings = DaemonSettings()
    metering: MeteringSettings = MeteringSettings()
    validation: ValidationSettings = ValidationSettings()
    dlms: DlmsSettings = DlmsSettings()
    web: WebSettings = WebSettings()
    mail: MailSettings = MailSettings()
    checks: CheckSettings = CheckSettings()
    bill: BillSettings = BillSettings()


# Each may also be given as a file, by the same name ending in _FILE.
ENVIRONMENT = {
    "SANTULAN_DATABASE_URL": ("database", "url"),
    "SANTULAN_MQTT_URL": ("mqtt", "url"),
    "SANTULAN_MQTT_PASSWORD": ("mqtt", "password"),
    "SANTULAN_DLMS_PASSWORD": ("dlms", "password"),
    "SANTULAN_HTTP_LISTEN": ("daemon", "listen"),
    "SANTULAN_WEB_LISTEN": ("web", "listen"),
    "SANTULAN_WEB_URL": ("web", "url"),
    "SANTULAN_WEB_TRUSTED_PROXY": ("web", "trusted_proxy"),
    "SANTULAN_MAIL_PASSWORD": ("mail", "password"),
    "SANTULAN_NAME": ("daemon", "name"),
    "SANTULAN_COLLECTOR": ("daemon", "collector"),
    "SANTULAN_LOG_FORMAT": ("daemon", "log_format"),
}


def read_text(path: Path) -> str:
    """A text file as an editor saves it: UTF-8, with or without a byte-order mark, or UTF-16 with one."""
    raw = path.read_bytes()
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise Refusal(f"{path}: not UTF-8 text: save it as UTF-8") from None


def load_settings(home: Path) -> Settings:
    path = home / SETTINGS_FILE
    try:
        document: dict[str, Any] = tomllib.loads(read_text(path), parse_float=Decimal) if path.exists() else {}
    except tomllib.TOMLDecodeError as error:
        raise Refusal(f"{path}: not valid TOML: {error}") from None
    for variable, (section, key) in ENVIRONMENT.items():
        file = os.environ.get(f"{variable}_FILE")
        value = os.environ.get(variable) or (read_text(Path(file)).strip() if file else None)
        if value and isinstance(document.setdefault(section, {}), dict):
            document[section][key] = value
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        raise Refusal(f"{path} or the environment: {describe(error)}") from None


def site_packs(home: Path) -> dict[str, str]:
    """The text of each pack in the site's packs folder, by its file's name."""
    return {path.stem: read_text(path) for path in sorted((home / PACKS_FOLDER).glob("*.toml"))}

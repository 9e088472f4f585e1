"""The desk's unit, Compose services and proxy. No container is run here."""

import re
import subprocess
import sys
from pathlib import Path

import yaml

from santulan.files.limits import MIB
from santulan.settings import ENVIRONMENT, Settings
from santulan.web.guards import LARGEST_REQUEST_BYTES
from tests.support.needs import ROOT, program

DEPLOY = ROOT / "deploy"


def test_compose_publishes_only_the_proxy_and_names_only_what_exists():
    base, added = (yaml.safe_load((DEPLOY / name).read_text()) for name in ("compose.yaml", "compose.desk.yaml"))
    desk, proxy = added["services"]["desk"], added["services"]["proxy"]
    assert "ports" not in desk and proxy["ports"] == ["${DESK_ADDRESS:-127.0.0.1}:443:443"]
    assert {name.removesuffix("_FILE") for name in desk["environment"]} <= set(ENVIRONMENT)
    assert desk["secrets"] == ["daemon_url"] and "daemon_url" in base["secrets"]
    for source in (volume.split(":")[0] for service in (desk, proxy) for volume in service["volumes"]):
        assert source in base["volumes"] | added["volumes"] or (DEPLOY / source).exists()
    nginx = (DEPLOY / "nginx" / "santulan-desk.conf").read_text()
    assert re.findall(r"ssl_certificate\w* (.*);", nginx) == [secret["target"] for secret in proxy["secrets"]]
    assert set(re.findall(r"proxy_pass http://([\d.:]+)", nginx)) == {Settings().web.listen} == {"127.0.0.1:9651"}
    assert f"client_max_body_size {LARGEST_REQUEST_BYTES // MIB}m" in nginx


def test_systemd_finds_the_unit_valid_and_well_confined(tmp_path):
    analyze, unit = program("systemd-analyze"), tmp_path / "santulan-desk.service"
    (tmp_path / "bin").symlink_to(Path(sys.executable).parent)
    unit.write_text((DEPLOY / "systemd" / unit.name).read_text().replace("/opt/santulan", str(tmp_path)))
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], capture_output=True, check=True)

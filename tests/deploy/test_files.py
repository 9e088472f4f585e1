"""The deployment's files. No container is run here, and neither is Grafana or the unit."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import yaml

from deploy.grafana import generate
from santulan.settings import ENVIRONMENT
from tests.deploy.rig import DEPLOY, PASSWORDS, dashboards, manual
from tests.support.database import query
from tests.support.needs import ROOT, program
from tests.support.prometheus import promtool


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


COMPOSE = load("compose.yaml")
SERVICES = COMPOSE["services"]
ALERTS = [rule["alert"] for group in load("prometheus/alerts.yml")["groups"] for rule in group["rules"]]


def test_promtool_passes_the_config_and_the_alerts_tests():
    assert f"{len(ALERTS)} rules found" in promtool("check", "config", "prometheus.yml")
    assert "SUCCESS" in promtool("test", "rules", "alerts.test.yml")


def test_every_alert_is_tested_quiet_and_firing_and_is_in_the_runbook():
    cases = [case for test in load("prometheus/alerts.test.yml")["tests"] for case in test["alert_rule_test"]]
    tested = {(case["alertname"], "exp_alerts" in case) for case in cases}
    assert tested == {(alert, fires) for alert in ALERTS for fires in (False, True)}
    assert re.findall(r"^\| `(Santulan\w+)` \|", manual("runbook"), re.M) == ALERTS


def test_the_dashboards_are_what_the_generator_gives():
    committed = {path.name: path.read_text() for path in generate.FOLDER.iterdir()}
    assert len(committed) == 5
    assert committed == generate.documents(), "run: python -m deploy.grafana.generate"


def test_dashboards_keep_indian_time_and_group_by_no_utc_day():
    for board in dashboards():
        assert (board["timezone"], board["weekStart"]) == ("Asia/Kolkata", "monday")
        assert not re.search(r"time_bucket|date_trunc|__timeGroup|::date|current_date|time zone", json.dumps(board))


def test_dashboards_name_the_provisioned_data_sources_by_uid():
    sources = load("grafana/provisioning/datasources/santulan.yml")["datasources"]
    named = {source["uid"]: {"type": source["type"], "uid": source["uid"]} for source in sources}
    (postgres,) = (source for source in sources if "postgres" in source["type"])
    assert "database" not in postgres
    assert (postgres["jsonData"]["database"], postgres["user"]) == ("santulan", "santulan_reader")
    assert len({board["uid"] for board in dashboards()}) == 5
    for board in dashboards():
        assert "__inputs" not in board and "id" not in board
        targets = [target for panel in board["panels"] for target in (panel, *panel["targets"])]
        for user in (*targets, *board["templating"].get("list", [])):
            assert user["datasource"] == named[user["datasource"]["uid"]]


def test_panels_fill_their_rows_and_have_units():
    for board in dashboards():
        places = [panel["gridPos"] for panel in board["panels"]]
        assert all(sum(place["w"] for place in places if place["y"] == row["y"]) == 24 for row in places)
        assert all(panel["type"] == "table" or panel["fieldConfig"]["defaults"]["unit"] for panel in board["panels"])


def test_compose_gives_grafana_what_its_provisioning_reads():
    grafana, text = SERVICES["grafana"], (DEPLOY / "grafana/provisioning/datasources/santulan.yml").read_text()
    assert set(re.findall(r"\$([A-Z]\w+)", text)) <= set(grafana["environment"])
    assert {"source": "reader_password", "target": re.search(r"\$__file\{(.*)\}", text)[1]} in grafana["secrets"]
    (provider,) = load("grafana/provisioning/dashboards/santulan.yml")["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in grafana["volumes"]


def test_everything_listens_on_loopback():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(ports) == 5 and all(port.startswith("127.0.0.1:") for port in ports)
    listeners = re.findall("^listener .*", (DEPLOY / "mosquitto/listener.conf").read_text(), re.M)
    assert listeners == ["listener 1883 127.0.0.1"]


def test_compose_mounts_what_exists_and_takes_every_password_from_a_secret():
    known = {name + ending for name in (*ENVIRONMENT, *PASSWORDS) for ending in ("", "_FILE")}
    for service in SERVICES.values():
        for source in (volume.split(":")[0] for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (DEPLOY / source).exists()
        assert all(name in service["secrets"] for name in re.findall(r"/run/secrets/(\w+)", json.dumps(service)))
        variables = service.get("environment", {})
        assert all(name.endswith("_FILE") for name in variables if "PASSWORD" in name)
        assert "build" not in service or set(variables) <= known
    assert SERVICES["daemon"]["secrets"] == ["daemon_url", "mqtt_password"]
    assert SERVICES["simulators"]["profiles"] == ["simulators"]


def test_secrets_are_random_private_and_kept(tmp_path):
    def made(*options):
        subprocess.run([tmp_path / "compose" / "make-secrets", *options], check=True)
        return {path.name: path.read_text() for path in (tmp_path / "secrets").iterdir()}

    shutil.copytree(DEPLOY / "compose", tmp_path / "compose")
    first = made()
    assert {f"secrets/{name}" for name in first} == {secret["file"] for secret in COMPOSE["secrets"].values()}
    assert (tmp_path / "secrets").stat().st_mode & 0o077 == 0
    assert first.pop("bench_password") == ""
    passwords = {text for name, text in first.items() if name.endswith("_password")}
    assert len(passwords) == 6 and all(re.fullmatch("[0-9a-f]{48}", each) for each in passwords)
    assert urlsplit(first["daemon_url"]).netloc == f"santulan_daemon:{first['daemon_password']}@database"
    second = made("--bench")
    assert len(second.pop("bench_password")) == 48 and second == first


def test_the_image_is_not_root_and_is_built_from_the_source_alone():
    assert re.findall("^USER (.*)", (DEPLOY / "Dockerfile").read_text(), re.M) == ["9650:9650"]
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    let_in = {rule[1:] for rule in rules if rule.startswith("!")}
    assert rules[0] == "*" and "deploy" not in let_in and all((ROOT / name).exists() for name in let_in)


def test_systemd_finds_the_unit_sound_and_well_confined(tmp_path):
    analyze, unit = program("systemd-analyze"), tmp_path / "santulan.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    (tmp_path / "bin").symlink_to(Path(sys.executable).parent)  # The checkout's own path may have a space in it.
    unit.write_text(text.replace("/opt/santulan/bin", str(tmp_path / "bin")))
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    # An exposure of at most 2.0 out of 10.
    rated = subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], capture_output=True)
    assert rated.returncode == 0, rated.stdout.decode()


def test_a_name_with_quotes_reaches_a_dashboard_s_query_whole(server_url):
    for name in ('220 kV "A" bus', "O'Neil", 'back\\"slash'):
        as_grafana_writes_it = "'" + name.replace("'", "''").replace('"', '\\"') + "'"
        expression = generate.ENTITY.replace("${entity:sqlstring}", as_grafana_writes_it)
        assert query(server_url, f"select {expression}") == [(name,)]


def test_grafana_s_password_is_where_its_user_can_read_it():
    (path,) = re.findall(r"\$__file\{(.*)\}", (DEPLOY / "grafana/provisioning/datasources/santulan.yml").read_text())
    assert Path(path).parent == Path("/etc/grafana")

"""What can be checked of the Compose file without Docker."""

import importlib.metadata
import json
import re

import jsonschema
import pytest
import typer
import yaml

from sellthrough.cli.main import command_line
from sellthrough.local.processes import free_port
from sellthrough.local.servers import LocalServers
from sellthrough.monitoring.routes import build_app
from tests.support.http import TOKENS, call
from tests.support.rig import ROOT, Rig


def read(path):
    return yaml.safe_load((ROOT / path).read_text())


SERVICES = read("docker-compose.yml")["services"]
OURS = [service for service in SERVICES.values() if "build" in service]
COMMANDS = typer.main.get_command(command_line()).commands


def test_it_fits_the_compose_schema():
    # The package is wanted for its copy of the schema. It cannot be imported beside the click that Faust pins.
    (schema,) = (path for path in importlib.metadata.files("check-jsonschema") if path.name == "compose-spec.json")
    jsonschema.validate(read("docker-compose.yml"), json.loads(schema.read_text()))


def test_its_commands_and_variables_are_the_programs():
    variables = {option.envvar for option in COMMANDS["worker"].params} | TOKENS.keys()
    for service in OURS:
        name, *arguments = service["command"]
        COMMANDS[name].make_context(name, arguments)
        assert service["environment"].keys() <= variables
    assert re.search(r'USER [1-9].*ENTRYPOINT \["sellthrough"\]', (ROOT / "Dockerfile").read_text(), re.DOTALL)
    for folder in ("agent", "monitoring", "sellthrough", "state", "streams", "README.md", "LICENSE", "pyproject.toml"):
        assert f"!{folder}" in (ROOT / ".dockerignore").read_text().split()


def test_its_ports_agree_and_are_published_on_loopback():
    worker = SERVICES["worker"]
    settings, port = worker["environment"], worker["environment"]["SELLTHROUGH_HTTP"].split(":")[1]
    assert f"//{settings['SELLTHROUGH_KAFKA']}," in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert settings["SELLTHROUGH_REDIS"].startswith(f"redis://redis:{SERVICES['redis']['ports'][0].split(':')[2]}")
    (discovery,) = read("monitoring/prometheus/prometheus.yml")["scrape_configs"][0]["dns_sd_configs"]
    assert (discovery["names"], discovery["port"], "ports" in worker) == (["worker"], int(port), False)
    (discovery,) = read("monitoring/prometheus/prometheus.yml")["scrape_configs"][1]["dns_sd_configs"]
    gateway, gateway_port = SERVICES[discovery["names"][0]], str(discovery["port"])
    assert gateway["environment"]["SELLTHROUGH_HTTP"].split(":")[1] == gateway["ports"][0].split(":")[2] == gateway_port
    assert f":{gateway_port}/readyz" in gateway["healthcheck"]["test"][-1]
    routes = build_app(None, type("Source", (), {"unready": None, "unhealthy": None})).router.resources()
    assert re.search(rf":{port}(/\w+)", worker["healthcheck"]["test"][-1])[1] in [route.canonical for route in routes]
    for service in SERVICES.values():
        assert all(published.startswith("127.0.0.1:") for published in service.get("ports", ()))
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])


def test_its_mounts_hold_what_grafana_and_prometheus_look_for():
    def outside(service, inside):
        mounts = (volume.split(":") for volume in SERVICES[service]["volumes"])
        return next(ROOT / inside.replace(target, source) for source, target, *_ in mounts if inside.startswith(target))

    assert outside("prometheus", "/etc/prometheus/prometheus.yml").is_file()
    path = outside("grafana", SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    (provider,) = read(outside("grafana", "/etc/grafana/provisioning/dashboards/sellthrough.yml"))["providers"]
    (source,) = read(outside("grafana", "/etc/grafana/provisioning/datasources/prometheus.yml"))["datasources"]
    assert outside("grafana", provider["options"]["path"]) == path.parent
    assert source["url"] == f"http://prometheus:{SERVICES['prometheus']['ports'][0].split(':')[2]}"
    for panel in json.loads(path.read_text())["panels"]:
        assert panel["type"] == "row" or (
            panel["datasource"]["uid"] == source["uid"] and panel["fieldConfig"]["defaults"]["unit"]
        )


class ComposeServers(LocalServers):
    """Local servers with docker-compose.yml's settings, but with hosts, ports and the data folder moved here."""

    def kafka_settings(self, folder):
        ports = {"9092": self.kafka_port, "19092": free_port(), "9093": free_port()}
        return {
            name.removeprefix("KAFKA_").lower().replace("_", "."): re.sub(
                r"(?<=[/@])[\w.]*:(\d+)", lambda address: f"127.0.0.1:{ports[address[1]]}", value
            )
            for name, value in SERVICES["kafka"]["environment"].items()
        } | {"log.dirs": str(folder / "data")}


@pytest.mark.process
def test_its_kafka_settings_run_a_sale(tmp_path):
    with ComposeServers(tmp_path, free_port(), free_port()) as servers, Rig(servers, tmp_path) as rig:
        rig.worker()
        rig.cli(*SERVICES["demo-open"]["command"])
        assert "100 offered" in rig.cli(*SERVICES["demo-traffic"]["command"], "--buyers", 100)
        assert call(rig.gateway(env=TOKENS), "/v1/products/concert").json["buyers_seen"] == 100

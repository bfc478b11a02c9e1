"""What can be checked of the image and the Compose file with no container engine."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import typer.main
import yaml

from tests.programs import need
from tests.relay import Relay
from truebeat.cli.main import app

ROOT = Path(__file__).parents[1]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
SECRETS = ["TRUEBEAT_API_KEYS", "REDIS_PASSWORD", "GRAFANA_PASSWORD"]


def run(*command, **options):
    return subprocess.run(command, text=True, capture_output=True, timeout=120, **options)


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_passes_the_config_and_the_alerts(arguments):
    done = run(need("promtool"), *arguments.split(), cwd=ROOT / "deploy/prometheus")
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_accepts_the_file_only_with_every_secret_set(tmp_path):
    compose = need("docker-compose")
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    shutil.copy(ROOT / "deploy/example.env", tmp_path / ".env")

    def accepted(secrets):
        environment = {"PATH": os.defpath} | dict.fromkeys(secrets, "secret")
        return run(compose, "--profile", "gpu", "config", cwd=tmp_path, env=environment)

    assert (done := accepted(SECRETS)).returncode == 0, done.stderr
    assert "set it in .env" in accepted(set(SECRETS) - {"TRUEBEAT_API_KEYS"}).stderr
    required = re.findall(r"\${(\w+):\?", (ROOT / "docker-compose.yml").read_text())
    assert set(required) == set(SECRETS)


def test_redis_is_private_and_persistent():
    redis = SERVICES["redis"]
    assert "ports" not in redis
    assert all(COMPOSE["networks"][name]["internal"] for name in redis["networks"])
    settings = dict(zip(redis["command"][1::2], redis["command"][2::2], strict=True))
    assert (settings["--appendonly"], settings["--maxmemory-policy"]) == ("yes", "noeviction")
    assert redis["volumes"] == ["redis:/data"]


def test_every_flag_and_variable_is_one_that_the_commands_read():
    commands = typer.main.get_command(app).commands
    variables = {option.envvar for name in ("serve", "worker") for option in commands[name].params}
    assert set(re.findall(r"(TRUEBEAT_\w+)=", DOCKERFILE)) <= variables
    for service in (service for service in SERVICES.values() if "build" in service):
        name, *arguments = service["command"]
        options = commands[name].params
        flags = {flag for option in options for flag in option.opts}
        assert {word for word in arguments if word.startswith("--")} <= flags
        assert set(service["environment"]) <= {option.envvar for option in options}
        assert f"FROM runtime AS {service['build']['target']}\n" in DOCKERFILE


def test_every_mounted_file_exists_and_prometheus_can_reach_its_targets():
    mounts = [mount for service in SERVICES.values() for mount in service.get("volumes", [])]
    assert all((ROOT / mount.split(":")[0]).exists() for mount in mounts if mount.startswith("."))
    jobs = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())["scrape_configs"]
    api, workers = (job["dns_sd_configs"][0] for job in jobs)
    assert "metrics" in SERVICES["prometheus"]["networks"]
    assert "metrics" in SERVICES[api["names"][0]]["networks"]
    assert f"TRUEBEAT_PORT={api['port']}" in DOCKERFILE
    for worker in (SERVICES["worker"], SERVICES["worker-gpu"]):
        assert worker["networks"]["metrics"]["aliases"] == workers["names"]
        assert worker["environment"]["TRUEBEAT_METRICS_PORT"] == str(workers["port"])


@pytest.mark.parametrize("variable", ["TRUEBEAT_PORT", "TRUEBEAT_METRICS_PORT"])
def test_the_health_check_needs_no_key_and_fails_when_nothing_answers(keyed_server, variable):
    with Relay(keyed_server.url) as relay:
        environment = {variable: str(urlsplit(relay.url).port)}
        check = [sys.executable, ROOT / "deploy/healthcheck.py"]
        assert run(*check, env=environment).returncode == 0
        relay.cut()
        assert run(*check, env=environment).returncode == 1

"""Install Qoima outside the checkout, and use it: .venv/bin/python -m tests.installs

With DATABASE_URL and REDIS_URL set, it also runs the commands of deploy/compose.yaml on them.
"""

import os
import re
import shlex
import socket
import subprocess
import sys
import tempfile
import venv
from contextlib import ExitStack
from pathlib import Path

import requests
import yaml

from hosting import databases
from tests.running import ROOT, Running, wait_for, without_servers


def pip(python, *arguments):
    done = subprocess.run([python, "-m", "pip", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def install(folder, source):
    venv.create(folder / "venv", with_pip=True)
    pip(folder / "venv/bin/python", "install", "--constraint", ROOT / "requirements.txt", source)
    return folder / "venv/bin/qoima"


def use_the_demo(qoima, folder):
    with Running(folder / "home", program=[qoima]) as demo:
        for username, path in (("broker-a", "/portal/"), ("operator", "/admin/")):
            session = demo.session(username)
            page = session.get(demo.url + path)
            assets = re.findall(r'"(/static/[^"]+)"', page.text)
            assert page.url.endswith(path) and len(assets) > 3
            assert all(session.get(demo.url + asset).ok for asset in assets)
        assert "Войти" in demo.post(demo.session("nobody"), "/language/", language="ru").text
        wait_for(lambda: session.get(f"{demo.url}/health/ready").ok)


def replay(qoima, folder):
    environment = without_servers(os.environ) | {"QOIMA_HOME": str(folder / "home")}
    command = [qoima, "replay", ROOT / "examples/01-ordinary-day", "--out", "reports"]
    subprocess.run(command, cwd=folder, env=environment, check=True)
    assert len((folder / "reports/obligations.csv").read_text().splitlines()) > 1


def run_composes_commands(qoima, folder):
    """No Docker is needed: the same commands and production settings, on loopback."""
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    web_port, sftp_port = _free_port(), _free_port()

    def command(name):
        text = services[name]["command"].replace("0.0.0.0", "127.0.0.1")
        program, *arguments = shlex.split(text.replace("8000", web_port).replace("2222", sftp_port))
        return [qoima.with_name(program), *arguments]

    with databases.scratch_database() as url, ExitStack() as running:
        settings = {"DATABASE_URL": url, "QOIMA_URL": "https://csd.example"}
        options = {"cwd": folder, "env": os.environ | settings | {"QOIMA_HOME": str(folder)}}
        subprocess.run(command("migrate"), stdout=subprocess.DEVNULL, check=True, **options)
        for name in ("web", "worker", "beat", "sftp"):
            log = running.enter_context((folder / f"{name}.log").open("w"))
            process = subprocess.Popen(command(name), stdout=log, stderr=log, **options)
            running.enter_context(process)
            running.callback(process.terminate)
        session, address = requests.Session(), f"http://127.0.0.1:{web_port}"
        session.trust_env = False
        wait_for(lambda: session.get(f"{address}/health/ready").ok)
        assert session.get(f"{address}/login/", allow_redirects=False).status_code == 301
        assert (
            "Demo"
            not in session.get(f"{address}/login/", headers={"X-Forwarded-Proto": "https"}).text
        )
        with socket.create_connection(("127.0.0.1", sftp_port)) as sftp:
            assert sftp.recv(7) == b"SSH-2.0"


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return str(probe.getsockname()[1])


def main():
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        pip(sys.executable, "wheel", "--no-deps", "--wheel-dir", work, ROOT)
        sources = {"a wheel": next(work.glob("*.whl")), "a git URL": f"git+{ROOT.as_uri()}"}
        for number, (label, source) in enumerate(sources.items()):
            qoima = install(folder := work / str(number), source)
            use_the_demo(qoima, folder)
            replay(qoima, folder)
            print(f"From {label}: the demo and a replay work.", flush=True)
        if {"DATABASE_URL", "REDIS_URL"} <= os.environ.keys():
            run_composes_commands(qoima, folder)
            print("The services of deploy/compose.yaml come up ready.")


if __name__ == "__main__":
    main()

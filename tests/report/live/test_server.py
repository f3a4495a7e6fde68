"""`hil watch` and `hil run --watch` as commands, and what their server answers."""

import http.client
import json
import os
import shutil
import signal
import socket
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from hil.report.live.run_view import run_view
from hil.report.live.server import LiveServer
from hil.store.summary import summarise
from tests.release.releases import FIRST
from tests.report import folders
from tests.workflows.processes import finish, living, role_of, started, wait_for


def get(url, path="/", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def ask(url, name):
    return json.loads(get(url, f"/api/{name}")[1])


@pytest.fixture
def server(tmp_path):
    with LiveServer(run_view(folders.run(tmp_path / "run")), 0) as serving:
        yield serving


def test_it_listens_on_loopback_and_answers_only_to_its_own_name(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"
    for path in ("/", "/api/state", "/run.js"):
        for name in ("localhost:9000", "LOCALHOST", urlsplit(server.url).netloc):
            assert get(server.url, path, Host=name)[0] == 200
        for name in ("example.org", "localhost.example.org", "127.0.0.1.example.org:80", "localhost:1@a", ""):
            assert get(server.url, path, Host=name)[0] == 403
    assert "default-src 'none'" in get(server.url)[2]["Content-Security-Policy"]


@pytest.mark.parametrize("path", ["/../server.py", "/run.sqlite", "//run.js/..", "/api/", "/api/nothing"])
def test_it_serves_its_own_files_alone(server, path):
    assert get(server.url, path)[0] == 404


@pytest.mark.parametrize("number", ["40", "-1", "1.5", "x", "9" * 30, "%C2%B2"])
def test_a_trial_that_does_not_exist_is_named(server, number):
    status, content, _ = get(server.url, f"/api/trial?number={number}")
    assert status == 400 and "trial" in json.loads(content)["error"]


@pytest.mark.parametrize("name", ["recorded", "unfinished-run", "unfinished-own-policy"])
def test_a_run_of_the_release_opens_and_stays_as_it_was(tmp_path, name):
    folder = Path(shutil.copytree(FIRST.fixtures / name, tmp_path / name))
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with LiveServer(run_view(folder), 0) as server:
        state, history, trial = (ask(server.url, each) for each in ("state", "history", "trial?number=1"))
    summary = summarise(folder)
    assert (state["trials"], state["status"]) == (summary.trials, summary.status)
    assert history["overall"]["gain"] == pytest.approx(summary.mean_gain)
    assert history["latency_ms"]["whole"] == pytest.approx(list(summary.latency_ms.values()))
    assert sum(trial["pilots"]) == trial["row"]["pilots"]
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_watch_serves_until_it_is_stopped(tmp_path):
    folders.run(tmp_path / "run")
    with started(tmp_path, "watch", "run/run.sqlite", "--port", 0) as process:
        assert ask(process.stdout.readline().split()[-1], "state")["trials"] == 40
        process.send_signal(signal.SIGINT)
        finish(process, 130)


def test_what_cannot_be_watched_is_refused_before_anything_starts(hil, tmp_path):
    folders.run(tmp_path / "run")
    folders.sweep(tmp_path / "sweep", [folders.result()])
    assert "is a sweep" in hil("watch", "sweep", code=2).stderr
    assert "no such folder" in hil("watch", "nowhere", code=2).stderr
    assert "--port is 70000" in hil("watch", "run", "--port", 70000, code=2).stderr
    assert "Add --watch" in hil("run", "--port", 8000, code=2).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "another program" in hil("run", "--watch", "--port", port, "--out", "new", code=2).stderr
    assert not (tmp_path / "new").exists()


def test_a_run_shows_the_role_that_it_has_lost_and_takes_its_page_with_it(tmp_path):
    words = ["run", "--watch", "--port", 0, "--trials", 10**6, "--out", "run", "--json"]
    with started(tmp_path, *words, "--set", "link.timeout_s=3") as process:
        url = process.stderr.readline().split()[-1]

        def ue():
            return next((role for role in ask(url, "state").get("roles", ()) if role["title"] == "UE"), {})

        wait_for(lambda: ask(url, "state")["trials"] and ue()["state"] == "answering")
        os.kill(role_of(process, "ue"), signal.SIGSTOP)
        wait_for(lambda: ue()["state"] == "not answering")
        wait_for(lambda: ue()["state"] == "answering")
        assert ue()["details"].startswith("lost ")
        os.killpg(process.pid, signal.SIGINT)
        wait_for(lambda: ask(url, "state")["status"] == "interrupted")
        assert finish(process, 130)[0]["failed"] == 0
        assert not living(process.pid)
    with pytest.raises(ConnectionRefusedError):
        get(url)
    assert not (tmp_path / "run/run.sqlite-wal").exists()

"""aqctl_qsq as a program. Its decisions are tested in tests/lab/calibration/test_watch.py."""

import json
import shlex
import shutil
import subprocess
import sys
from datetime import datetime, timedelta

import pytest
from artiq_master import HOST, Controller, Master, wait_for, write_master_folder
from click.testing import CliRunner

from qsq_core.cli import main as qsq
from qsq_core.cli._alert import Alert, split_command
from qsq_core.cli.controller import main


def python(code, *words):
    return shlex.join([sys.executable, "-c", code, *map(str, words)])


def test_a_message_reaches_the_command_as_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "import json, os, sys; text = sys.stdin.buffer.read().decode(); "
    code += "json.dump([os.environ['QSQ_EVENT'], text, sys.argv[1:]], open('got', 'w'))"
    message = "π/2 $(touch pwned); `touch pwned` ' \" > pwned"
    assert Alert(python(code, "a; b", "$HOME"))("invalid", message)
    assert json.loads((tmp_path / "got").read_text()) == ["invalid", f"{message}\n", ["a; b", "$HOME"]]
    assert [path.name for path in tmp_path.iterdir()] == ["got"]


@pytest.mark.parametrize(("code", "status"), [("pass", 0), ("raise SystemExit(3)", 1)])
def test_the_test_alert_says_whether_it_was_taken(code, status):
    assert CliRunner().invoke(main, ["--test-alert", "--alert", python(code)]).exit_code == status


@pytest.mark.parametrize("command", ["", "no-such-program x", "'unclosed"])
def test_an_unusable_alert_command_is_refused_in_the_evening(command):
    result = CliRunner().invoke(main, ["--alert", command])
    assert result.exit_code == 2
    assert "--alert" in result.stderr


def test_a_windows_command_loses_its_quotes_and_keeps_its_paths():
    command = r""""C:\Program Files\Python\python.exe" C:\O'Brien\alert.py --to="Lab 2" #3 "" """
    words = [r"C:\Program Files\Python\python.exe", r"C:\O'Brien\alert.py", "--to=Lab 2", "#3", ""]
    assert split_command(command, windows=True) == words
    assert split_command(shlex.join(words), windows=False) == words


def test_no_sipyco_is_said_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "sipyco.pc_rpc", None)
    assert "sipyco, which is not installed" in CliRunner().invoke(main, []).stderr


@pytest.mark.artiq
def test_a_foreign_file_is_not_overwritten_as_the_state(tmp_path):
    (tmp_path / "mine.json").write_text("[1]")
    assert "not a state file" in CliRunner().invoke(main, ["--state", tmp_path / "mine.json"]).stderr
    assert (tmp_path / "mine.json").read_text() == "[1]"


@pytest.mark.artiq
def test_it_restores_the_chain_after_a_kill_respects_a_deletion_and_obeys_the_manager(tmp_path):
    from sipyco.pc_rpc import Client

    opens = (datetime.now() + timedelta(hours=3)).replace(second=0, microsecond=0)
    window = f"window={opens:%H:%M}-{opens + timedelta(hours=1):%H:%M}"
    master = Master(write_master_folder(tmp_path))

    def ask(*words):
        return CliRunner().invoke(qsq, [*words, "--port", str(master.port)]).stdout

    def waiting():
        return [
            rid for rid, run in master.schedule.get_status().items() if run["due_date"] == opens.timestamp()
        ]

    with Controller(master) as controller:
        with master:
            ask("schedule", window)
            (first,) = wait_for(waiting)
            wait_for(lambda: "aqctl_qsq is watching." in ask("status"))
            second = subprocess.run(controller.command, cwd=tmp_path, capture_output=True, text=True)
            assert (second.returncode, "running already" in second.stderr) == (2, True)
            master.process.kill()
        with master:
            (again,) = wait_for(lambda: [rid for rid in waiting() if rid != first])
            wait_for(lambda: master.dataset("qsq.live.watch"))
            master.schedule.delete(again)
            wait_for(lambda: "waiting cycle was deleted" in " ".join(ask("status").split()))
            master.wait_until_idle()
        client = Client(HOST, controller.port)
        assert client.ping() is True
        client.terminate()
        client.close_rpc()
        assert controller.process.wait(60) == 0


@pytest.mark.artiq
def test_the_commands_speak_ssl_where_the_master_does(tmp_path):
    import artiq

    if not shutil.which("openssl"):
        pytest.skip("openssl makes the certificates")
    for name in "master", "client":
        request = f"req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem"
        subprocess.run(["openssl", *request.split()], cwd=tmp_path, check=True, capture_output=True)
    ours = [str(tmp_path / name) for name in ("client.pem", "client.key", "master.pem")]
    theirs = [str(tmp_path / name) for name in ("master.pem", "master.key", "client.pem")]
    master = Master(write_master_folder(tmp_path))

    def status(*words):
        return CliRunner().invoke(qsq, ["status", "--port", str(master.port), *words])

    if artiq.__version__.startswith("8"):
        assert "ARTIQ 8 has no SSL" in status("--ssl", *ours).stderr
        return
    with master.serving("--ssl", *theirs), Controller(master, "--ssl", *ours) as controller:
        assert status("--ssl", *ours).stdout.startswith("Not valid. Recalibrate has not checked")
        assert "whether it needs --ssl" in status().stderr
        assert "--ssl needs a certificate" in status("--ssl", *reversed(ours)).stderr
        wait_for(lambda: controller.state.exists() and json.loads(controller.state.read_text())["seen"])

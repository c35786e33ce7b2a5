"""A whole host is lost. Each drill follows its page in docs/operators/."""

import shutil

import psutil

from tests.drills.drill import TODAY, Drill, drilling
from tests.drills.servers import Server, own_folder
from tests.running import Running, kill, wait_for

# Large enough to be left to a worker.
FILE = "reference,account,isin,quantity\n" + "".join(
    f"UPLOADED-{number:0>40},A-H,KZX000000013,1\n" for number in range(400)
)


def upload(drill):
    answer = drill.call("files/of/lodgements/?name=lodgements.csv", FILE)
    assert answer.status_code == 202, answer.text
    return answer.json()["id"]


def check_upload(drill, number):
    taken = "SELECT count(*) FROM depository_request WHERE reference ~ '^UPLOADED'"
    wait_for(lambda: drill.demo.sql(taken) == 400)
    staff = drill.demo.session("supervisor")
    assert staff.get(f"{drill.demo.url}/admin/uploads/{number}/file/").text == FILE


def archiving(archive):
    kept = f"{archive}/%f"
    copy = f"test ! -f {kept} && cp %p {kept}.part && sync {kept}.part && mv {kept}.part {kept}"
    return {"archive_mode": "on", "archive_command": f"cmp -s %p {kept} || ({copy})"}


def fail_over_to_the_standby_in_mid_cycle(folder):
    archive = own_folder(folder / "archive")
    with Server(folder / "primary") as primary, Server(folder / "standby") as standby:
        primary.create().start(**archiving(archive))
        standby.copy(primary, "--write-recovery-conf", "--create-slot", "--slot=standby")
        standby.start(cluster_name="standby", hot_standby_feedback="on", log_statement="all")
        primary.sql("ALTER SYSTEM SET synchronous_standby_names = 'standby'")
        primary.sql("SELECT pg_reload_conf()")
        primary.until("SELECT bool_or(sync_state = 'sync') FROM pg_stat_replication")
        both = f"postgresql://qoima@{primary.address},{standby.address}/postgres"
        both += "?target_session_attrs=read-write&connect_timeout=3"

        def fail_over():
            primary.until("SELECT bool_or(sync_state = 'sync') FROM pg_stat_replication")
            primary.kill()
            wait_for(lambda: not drill.demo.session().get(f"{drill.demo.url}/health/ready").ok)
            standby.promote()

        with drilling(folder, DATABASE_URL=both, DATABASE_REPLICA_URL=standby.url) as drill:
            check_reads(drill, standby)
            check_life_without(drill, standby)
            drill.strike_in_mid_cycle(fail_over)
            assert drill.lodge("AFTER") == 201 and "AFTER" in drill.read("reports/requests/").text
            wait_for(lambda: drill.staff_were_told("The database did not answer"))
            assert drill.demo.command("backup", "--verify").returncode == 0
            check_archive(drill, standby, archive)


def check_archive(drill, server, archive):
    """The promoted standby archives in its turn, and staff hear of it if it cannot."""

    def finished_file(reference):
        assert drill.lodge(reference) == 201
        return archive / server.sql("SELECT pg_walfile_name(pg_switch_wal())")

    wait_for(finished_file("ARCHIVED").exists)
    archive.chmod(0o500)
    stuck, mail = finished_file("STUCK"), drill.demo.home / "demo/mail"
    wait_for(lambda: any("not being archived" in one.read_text() for one in mail.iterdir()))
    archive.chmod(0o700)
    finished_file("FREED")
    wait_for(stuck.exists)


def check_reads(drill, standby):
    """A report comes from the standby, unless that would hide a write."""

    def reports_on_the_standby():
        return (standby.data / "server.log").read_text().count('FROM "depository_request"')

    def reports(reference):
        assert drill.lodge(reference) == 201
        return reference in drill.read("reports/requests/?format=csv").text

    wait_for(lambda: "settlement_obligation" in (standby.data / "server.log").read_text())
    before = reports_on_the_standby()
    assert all(reports(f"SEEN{number}") for number in range(10))
    assert reports_on_the_standby() > before
    standby.sql("SELECT pg_wal_replay_pause()")
    standby.until("SELECT pg_get_wal_replay_pause_state() = 'paused'")
    assert reports("WHILE-BEHIND")
    standby.sql("SELECT pg_wal_replay_resume()")
    staff = drill.demo.session("supervisor")
    for page in ("statements/", "statements/?format=pdf", "reports/cash/?format=xlsx"):
        assert staff.get(f"{drill.demo.url}/admin/{page}").status_code == 200, page


def check_life_without(drill, standby):
    demo, staff = drill.demo, drill.demo.session("supervisor")
    broker = demo.session("broker-a")
    for command in ("backup", "skip_numbers"):
        assert "Name the primary" in demo.command(command, DATABASE_URL=standby.url).stderr
    standby.kill()
    wait_for(lambda: not demo.session().get(f"{demo.url}/health/ready").json()["standby"])
    mail = demo.home / "demo/mail"
    wait_for(lambda: any("synchronous standby" in one.read_text() for one in mail.iterdir()))
    # The inbox marks what it shows as read, and a refusal goes into the audit trail.
    marks = demo.sql(count_marks := "SELECT count(*) FROM depository_readmark")
    for page in ("", "statements/", "lists/notices/"):
        assert staff.get(f"{demo.url}/admin/{page}", timeout=30).status_code == 200
    assert demo.sql(count_marks) > marks
    assert broker.get(f"{demo.url}/admin/", timeout=30).status_code == 403
    assert demo.post(staff, "/admin/demo/advance/").status_code == 503
    assert "Verified" in demo.command("backup", "--verify").stdout
    standby.start()
    assert drill.lodge("WITH-IT-AGAIN") == 201


def recover_to_a_moment_on_a_new_host(folder):
    archive = own_folder(folder / "archive")
    with Server(folder / "old") as old, Server(folder / "new") as new:
        new.copy(old.create().start(**archiving(archive)))
        with Running(folder / "lost", DATABASE_URL=old.url) as demo:
            drill = Drill(demo)
            number = upload(drill)
            with drill.traffic(), drill.in_mid_cycle():
                kept, moment = list(drill.acknowledged), old.sql("SELECT now()")
            assert drill.lodge("MISTAKE") == 201
            lost = old.sql("SELECT id FROM depository_request WHERE reference = 'MISTAKE'")
            last = old.sql("SELECT pg_walfile_name(pg_switch_wal())")
            wait_for((archive / last).exists)
        old.kill()
        shutil.rmtree(folder / "lost")

        (new.data / "recovery.signal").touch()
        new.start(
            archive_mode="off",
            restore_command=f"cp {archive}/%f %p",
            recovery_target_time=moment,
            recovery_target_timeline="current",
            recovery_target_action="promote",
        ).until("SELECT NOT pg_is_in_recovery()")
        assert not new.sql("SELECT count(*) FROM ledger_posting WHERE reference ~ '^BULK'")
        assert not new.sql("SELECT count(*) FROM depository_request WHERE reference = 'MISTAKE'")
        recovered = Running(folder / "home", DATABASE_URL=new.url)
        assert recovered.command("skip_numbers").returncode == 0
        with recovered as drill.demo:
            assert drill.lodge("WITH-THE-OLD-TOKEN") == 401
            drill.token = (recovered.home / "demo/broker-a.token").read_text()
            drill.acknowledged = kept
            assert drill.lodge("NEXT") == 201
            assert new.sql("SELECT id FROM depository_request WHERE reference = 'NEXT'") > lost
            drill.run_to(f"{TODAY} 12:00")
            check_upload(drill, number)
            drill.check_the_cycle()
            drill.check()


def two_hosts_share_no_folder_and_one_is_lost(folder):
    with Server(folder / "database") as server:
        shared = {"DATABASE_URL": server.create().start().url, "QOIMA_SECRET_KEY": "drill" * 10}
        with drilling(folder, **shared) as drill:
            staying = drill.demo
            with Running(folder / "lost", REDIS_URL=drill.broker_url(), **shared) as drill.demo:
                session, number = drill.demo.session("supervisor"), upload(drill)
                with drill.in_mid_cycle():
                    kill(psutil.Process(drill.demo.launcher.pid))
            shutil.rmtree(folder / "lost")
            drill.demo = staying
            assert session.get(f"{staying.url}/admin/", allow_redirects=False).status_code == 200
            check_upload(drill, number)
            assert drill.lodge("AFTER") == 201
            for moment in ("12:00", "15:30", "18:00"):
                drill.run_to(f"{TODAY} {moment}")
            drill.check_the_cycle()

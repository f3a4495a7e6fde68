"""The three roles as functions, each as a kernel on a host of its own would call it."""

from concurrent.futures import ThreadPoolExecutor

import hil
from benchmarks.faults import free_address


def test_served_roles_follow_a_drive_by_beacon_as_one_process_does(tmp_path):
    link = {f"link.{name}": free_address() for name in ("frontend", "ue", "air")}
    setup = hil.resolve("drive", overrides={"trials": 8, "waveform.sync": "beacon", "link.wait_s": 60} | link)
    with ThreadPoolExecutor() as threads:
        roles = [threads.submit(hil.serve, role, setup) for role in ("frontend", "ue")]
        apart = hil.run(setup, tmp_path / "apart", hosts=True)
        assert [role.result(60) for role in roles] == [None, None]
    assert (apart.scored, apart.digest) == (8, hil.run(setup, tmp_path / "together", in_process=True).digest)

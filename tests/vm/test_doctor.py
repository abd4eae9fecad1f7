def test_real_findings_are_fixed_by_their_commands_and_sleeping_disks_are_left_alone(guest):
    first, second = guest.disks[:2]
    (first_member, swap), [second_member] = first.partition("80M", "16M"), second.partition("80M")
    md = guest.mirror("--failfast", first_member, second_member)
    md.mount("/mnt", "relatime")
    md.set("sync_max", "8192")
    md.set("sync_speed_max", "5000")
    guest.service.configure(control=True, policy="timeout", timeout="2s", min_idle="2s", poll_interval="1s")
    guest.run(f"mkswap -q {swap}; swapon {swap}; systemctl enable mdcheck_start.timer; hd-idle -i 900")

    report = guest.service.json("doctor")
    fixable = {"failfast", "sync_max_set", "sync_speed_limited", "recovery_outlasts_timeout"}
    fixable |= {"swap_on_mirror", "atime_on_mirror", "other_scrubber"}
    assert {finding["code"] for finding in report["findings"]} == {*fixable, "hd_idle_running"}
    assert [each["subject"] for each in report["unchecked"]] == ["daemon"]

    guest.run(
        "\n".join(line for each in report["findings"] if each["code"] in fixable for line in each["commands"])
    )
    # As after a reboot, where only the udev rule sets the timeout.
    guest.run(f"echo 30 >/sys/block/{first.name}/device/timeout; udevadm control --reload")
    guest.run(f"udevadm trigger --settle --action=add /dev/{first.name}; sync")
    guest.service.start()
    guest.wait_until(lambda: first.asleep and second.asleep, timeout=400)  # after two self-tests and a scrub

    mark = guest.mark()
    report = guest.service.json("doctor")
    for disk in (first, second):
        assert not {"read", "write", "flush", "smart", "identify"} & set(disk.counts(mark))
    # QEMU's disks answer "active" even when stopped.
    assert {finding["code"] for finding in report["findings"]} == {"hd_idle_running", "power_unreliable"}
    assert report["unchecked"] == []

# SPDX-License-Identifier: BSD-2-Clause
"""A relay with default settings on real drivers, whose transmit rings are small."""

import pytest

from relay import kernel_share


def start_on(relay, nic):
    relay.use(nic)
    relay.guest(f"ip address add {relay.address}/24 dev {nic}")
    relay.start()


@pytest.mark.parametrize("nic, datapath", [("virtio", "xdp"), ("virtio-mq", "xdp"),
                                           ("e1000e", "tc")])
def test_the_kernel_makes_the_copies_and_counts_them_truly(relay, nic, datapath):
    start_on(relay, nic)
    assert relay.status()["datapath"] == datapath
    by_xdp = 0
    for fan_out in 1, 8, 17, 32:
        grown = relay.carry(nic, fan_out)
        lost = grown["driver.xdp_tx_drops"] + grown["driver.tx_dropped"]
        assert kernel_share(grown) >= 0.99
        assert lost < 0.001 * grown["forwarded.kernel"]

        # The driver cannot tell XDP's probes from its copies, nor the wire whose GSO it sees.
        assert grown["dropped.interface_full"] == grown["driver.xdp_tx_drops"]
        assert 0 <= grown["driver.xdp_tx"] - grown["xdp.copies"] <= grown["wire.probes"]
        missing = grown["forwarded.kernel"] - grown["wire.data"]
        assert -grown["forwarded.user"] <= missing <= lost + grown["qdisc.drops"]
        by_xdp += grown["xdp.copies"]
    assert bool(by_xdp) == (datapath == "xdp")


@pytest.mark.parametrize("nic, words", [("e1000e", "does not support XDP in native mode"),
                                        ("virtio-fixed", "while host is implementing GRO_HW")])
def test_a_refusal_reaches_the_operator_in_the_kernels_words(relay, nic, words):
    start_on(relay, nic)
    datapath, reason = relay.report(nic)
    assert datapath == "tc" and words in reason
    assert reason in relay.guest("cat /tmp/log")
    assert reason in relay.guest("unshare --net vine doctor")


def test_a_driver_that_is_loaded_again_gets_its_programs_back(relay):
    start_on(relay, "virtio")
    relay.guest("""device=$(basename $(realpath /sys/class/net/virtio/device))
                   echo $device >/sys/bus/virtio/drivers/virtio_net/unbind
                   echo $device >/sys/bus/virtio/drivers/virtio_net/bind
                   ip link set $(ls /sys/bus/virtio/devices/$device/net) name virtio""")
    relay.use("virtio")
    relay.guest(f"ip address add {relay.address}/24 dev virtio")
    relay.await_leaves()
    grown = relay.carry("virtio", 3, events=200, burst=200)
    assert kernel_share(grown) >= 0.99 and grown["xdp.copies"]

# SPDX-License-Identifier: BSD-2-Clause
"""The relay's address is on a device above the NIC, or its traffic goes through a tunnel.

Devices that a test makes are in group 7, so that the fixture finds them.
"""

import pytest

from relay import kernel_share

LAN = "192.0.2.0/24"
NEAR_END, FAR_END = "198.51.100.1", "198.51.100.2"


def expect(relay, interface, datapath, nic="virtio"):
    grown = relay.carry(nic, 3, events=300, burst=100)
    assert kernel_share(grown) >= 0.99
    assert bool(grown["xdp.copies"]) == (datapath == "xdp")
    assert relay.report(interface)[0] == relay.status()["datapath"] == datapath


def start_on(relay, device, *flags):
    relay.guest(f"ip address add {relay.address}/24 dev {device}")
    relay.use(device)
    relay.start("--listen", relay.address, *flags)


def make_gateway(relay):
    """The host may lack VLANs and tunnels, so their far end is a namespace of the guest.

    It has the MAC that the leaves know the relay by, and routes their traffic on.
    """
    relay.guest(f"""ip netns add gateway
                    ip link set second netns gateway
                    ip -n gateway link set second address {relay.mac} up
                    ip -n gateway address add 192.0.2.200/24 dev second
                    ip -n gateway address add {FAR_END}/24 dev second
                    ip netns exec gateway sysctl -q net.ipv4.ip_forward=1 \\
                        net.ipv4.conf.all.send_redirects=0 net.ipv4.conf.second.send_redirects=0
                    ip link set virtio up
                    ip address add {NEAR_END}/24 dev virtio""")


def test_a_bond_forwards_in_xdp_by_whichever_port_is_active(relay):
    relay.guest("""ip link add bond7 group 7 type bond mode active-backup miimon 100
                   ip link set virtio master bond7
                   ip link set virtio-mq master bond7""")
    start_on(relay, "bond7")
    for active, standby in ("virtio", "virtio-mq"), ("virtio-mq", "virtio"):
        relay.guest(f"ip link set bond7 type bond active_slave {active}")
        expect(relay, "bond7", "xdp", active)
        assert relay.report(standby) == ("tc", "its bond keeps it on standby")


@pytest.mark.parametrize("flags", [[], ["--interface", "virtio"]], ids=["found", "named by port"])
def test_a_bridge_forwards_in_xdp_until_it_filters_vlans(relay, flags):
    relay.guest("ip link add br0 group 7 type bridge; ip link set virtio up master br0")
    start_on(relay, "br0", *flags)
    expect(relay, "br0", "xdp")
    relay.guest("ip link set br0 type bridge vlan_filtering 1")
    expect(relay, "br0", "tc")


def test_an_address_on_a_dummy_is_served_on_the_nic(relay):
    relay.guest(f"""ip link add dummy7 group 7 up type dummy
                    ip address add {relay.address}/32 dev dummy7
                    ip address add 192.0.2.100/24 dev virtio""")
    relay.use("virtio")
    relay.start("--listen", relay.address)
    expect(relay, "virtio", "xdp")


@pytest.mark.parametrize("protocol, datapath", [("802.1q", "xdp"), ("802.1ad", "tc")])
def test_a_vlan(relay, protocol, datapath):
    make_gateway(relay)
    relay.guest(f"""ip link add vlan7 group 7 link virtio up type vlan protocol {protocol} id 7
                    ip address add {relay.address}/32 dev vlan7
                    ip route add {LAN} via 192.0.2.200 dev vlan7 onlink
                    ip -n gateway link add vlan7 link second up type vlan protocol {protocol} id 7
                    ip -n gateway route add {relay.address} dev vlan7""")
    relay.start("--listen", relay.address)
    expect(relay, "vlan7", datapath)


def test_wireguard_forwards_in_tc(relay):
    make_gateway(relay)
    relay.guest(f"""cd /tmp; umask 077; wg genkey >near; wg genkey >far
                    ip link add wg0 group 7 up type wireguard
                    wg set wg0 private-key near listen-port 51820 \\
                        peer $(wg pubkey <far) endpoint {FAR_END}:51820 allowed-ips {LAN}
                    ip address add {relay.address}/32 dev wg0
                    ip route add {LAN} dev wg0
                    ip -n gateway link add wg0 up type wireguard
                    ip netns exec gateway wg set wg0 private-key far listen-port 51820 \\
                        peer $(wg pubkey <near) endpoint {NEAR_END}:51820 \\
                        allowed-ips {relay.address}
                    ip -n gateway route add {relay.address} dev wg0""")
    relay.start()
    expect(relay, "wg0", "tc")
    assert relay.report("wg0")[1] == "XDP does not run on a layer-3 device"


def test_under_ipsec_nothing_leaves_outside_the_tunnel(relay):
    make_gateway(relay)
    relay.guest(f"""ip address add {relay.address}/32 dev virtio
                    ip route add {LAN} via {FAR_END} src {relay.address}
                    ip -n gateway route add {relay.address} via {NEAR_END}""")
    ways = [(relay.address, LAN, NEAR_END, FAR_END), (LAN, relay.address, FAR_END, NEAR_END)]
    for spi, (source, destination, entry, exit) in enumerate(ways, 300):
        tunnel = f"src {entry} dst {exit} proto esp"
        for ip, end in ("ip", NEAR_END), ("ip -n gateway", FAR_END):
            relay.guest(f"{ip} xfrm state add {tunnel} spi {spi} mode tunnel "
                        f"aead 'rfc4106(gcm(aes))' 0x{f'{spi:04}' * 10} 128\n" + "".join(
                            f"{ip} xfrm policy add src {source} dst {destination} dir {direction} "
                            f"tmpl {tunnel} mode tunnel\n"
                            for direction in (["out"] if end == entry else ["in", "fwd"])))
    plain = relay.wire()["wire.plain"]
    relay.start()
    grown = relay.carry("virtio", 3, events=300, burst=20)
    assert relay.wire()["wire.plain"] == plain
    assert not grown["repaired"] and not grown["forwarded.kernel"]
    datapath, reason = relay.report("virtio")
    assert datapath == relay.status()["datapath"] == "user" and "IPsec" in reason


def test_peers_that_only_a_netfilter_mark_routes_to_get_their_copies_from_the_daemon(relay):
    relay.use("virtio")
    relay.guest(f"""ip address add {relay.address}/32 dev virtio
                    ip link add nowhere group 7 up type veth peer deaf
                    ip link set deaf up
                    ip route add {LAN} via 203.0.113.1 dev nowhere onlink
                    ip neighbour replace 203.0.113.1 lladdr 02:00:00:00:00:01 dev nowhere
                    ip route add {LAN} dev virtio table 7
                    ip rule add fwmark 7 table 7
                    nft 'table ip marks {{ chain out {{
                        type route hook output priority 0; udp sport 8463 mark set 7; }}; }}'""")
    try:
        relay.start()
        grown = relay.carry("virtio", 3, events=300, burst=20)
        assert not grown["forwarded.kernel"] and not grown["repaired"]
        assert relay.status()["datapath"] == "user"
    finally:
        relay.guest("nft delete table ip marks; ip rule del fwmark 7")

# SPDX-License-Identifier: BSD-2-Clause
"""The settings of the rivals that have no broker: ZeroMQ, and Cyclone DDS with its keys."""

from pathlib import Path

from vinelab.plan import Node
from vinelab.system import run

from .brokers import make_certificate

ENCRYPTED = ["zeromq-curve", "dds-secure"]
ZEROMQ_PORT = 4100

# A namespace of the lab has no other interface than eth0, and no route out. Cyclone DDS multicasts
# whenever that saves a copy. IP cuts its messages down to the MTU, which is faster than having it
# send small ones.
DDS = """<CycloneDDS><Domain id="any">
<General>
  <Interfaces><NetworkInterface name="eth0"/></Interfaces>
  <AllowMulticast>true</AllowMulticast>
  <EnableMulticastLoopback>false</EnableMulticastLoopback>
  <MaxMessageSize>65000B</MaxMessageSize>
  <FragmentSize>64000B</FragmentSize>
</General>
<Internal>
  <Watermarks>
    <WhcLow>4MB</WhcLow><WhcHighInit>8MB</WhcHighInit><WhcHigh>8MB</WhcHigh>
    <WhcAdaptive>false</WhcAdaptive>
  </Watermarks>
</Internal>
<SharedMemory><Enable>false</Enable></SharedMemory>
{security}</Domain></CycloneDDS>
"""

DDS_SECURITY = """<Security>
  <Authentication>
    <Library path="dds_security_auth" initFunction="init_authentication"
             finalizeFunction="finalize_authentication"/>
    <IdentityCA>file:{cert}</IdentityCA>
    <IdentityCertificate>file:{cert}</IdentityCertificate>
    <PrivateKey>file:{key}</PrivateKey>
  </Authentication>
  <Cryptographic>
    <Library path="dds_security_crypto" initFunction="init_crypto"
             finalizeFunction="finalize_crypto"/>
  </Cryptographic>
  <AccessControl>
    <Library path="dds_security_ac" initFunction="init_access_control"
             finalizeFunction="finalize_access_control"/>
    <PermissionsCA>file:{cert}</PermissionsCA>
    <Governance>file:{governance}</Governance>
    <Permissions>file:{permissions}</Permissions>
  </AccessControl>
</Security>
"""

DOMAINS = "<domains><id_range><min>0</min><max>230</max></id_range></domains>"

# Each RTPS message is encrypted whole and once, which costs less than each event in it would.
GOVERNANCE = f"""<dds><domain_access_rules><domain_rule>
{DOMAINS}
<allow_unauthenticated_participants>false</allow_unauthenticated_participants>
<enable_join_access_control>false</enable_join_access_control>
<discovery_protection_kind>NONE</discovery_protection_kind>
<liveliness_protection_kind>NONE</liveliness_protection_kind>
<rtps_protection_kind>ENCRYPT</rtps_protection_kind>
<topic_access_rules><topic_rule>
  <topic_expression>*</topic_expression>
  <enable_discovery_protection>false</enable_discovery_protection>
  <enable_liveliness_protection>false</enable_liveliness_protection>
  <enable_read_access_control>false</enable_read_access_control>
  <enable_write_access_control>false</enable_write_access_control>
  <metadata_protection_kind>NONE</metadata_protection_kind>
  <data_protection_kind>NONE</data_protection_kind>
</topic_rule></topic_access_rules>
</domain_rule></domain_access_rules></dds>
"""

PERMISSIONS = f"""<dds><permissions><grant name="bench">
<subject_name>CN=bench</subject_name>
<validity>
  <not_before>2020-01-01T00:00:00</not_before><not_after>2120-01-01T00:00:00</not_after>
</validity>
<allow_rule>
  {DOMAINS}
  <publish><topics><topic>*</topic></topics></publish>
  <subscribe><topics><topic>*</topic></topics></subscribe>
</allow_rule>
<default>DENY</default>
</grant></permissions></dds>
"""


def dds_security(home: Path) -> str:
    """One certificate is the authority and every participant's identity."""
    cert, key = make_certificate(home)
    signed = {}
    for name, text in ("governance", GOVERNANCE), ("permissions", PERMISSIONS):
        signed[name] = home / f"{name}.p7s"
        run("openssl", "smime", "-sign", "-text", "-signer", cert, "-inkey", key,
            "-out", signed[name], stdin=text)
    return DDS_SECURITY.format(cert=cert, key=key, **signed)


def configure_all(lab_home: Path, publisher: Node) -> dict[str, list[str]]:
    """Returns the flags of vine-bench-events, by contender."""
    home = lab_home / "dds"
    home.mkdir()
    flags = {"zeromq-curve": ["--protocol=zeromq", "--curve",
                              f"--server={publisher.address}:{ZEROMQ_PORT}"]}
    for name, security in ("dds", ""), ("dds-secure", dds_security(home)):
        file = home / f"{name}.xml"
        file.write_text(DDS.format(security=security))
        flags[name] = ["--protocol=dds", f"--config={file}"]
    return flags

# SPDX-License-Identifier: BSD-2-Clause
"""A running daemon meets a later release, which is played here by the protocol's page alone."""

import ctypes
import ctypes.util
import hashlib
import os
import socket
import struct

from vinelab.system import wait_for

HELLO, WELCOME, CONTROL = 1, 2, 3
PROBE, ANSWER = 193, 194
sodium = ctypes.CDLL(ctypes.util.find_library("sodium"))


def subkey(number, size):
    """crypto_kdf of the key that --insecure stands for."""
    return hashlib.blake2b(key=bytes(32), salt=struct.pack("<Q", number), person=b"vinekeys",
                           digest_size=size).digest()


def seal(cipher, plain, associated, nonce, key):
    out, size = ctypes.create_string_buffer(len(plain) + 16), ctypes.c_ulonglong
    getattr(sodium, f"crypto_aead_{cipher}poly1305_ietf_encrypt")(
        out, None, plain, size(len(plain)), associated, size(len(associated)), None, nonce, key)
    return out.raw


def unseal(cipher, sealed, associated, nonce, key):
    out, size = ctypes.create_string_buffer(len(sealed) - 16), ctypes.c_ulonglong
    assert 0 == getattr(sodium, f"crypto_aead_{cipher}poly1305_ietf_decrypt")(
        out, None, None, sealed, size(len(sealed)), associated, size(len(associated)), nonce, key)
    return out.raw


class LaterNode:
    """Speaks versions 2 to 3 with every feature, and has more to say in its hello."""

    def __init__(self, sock):
        self.sock, self.counter = sock, 0
        key, nonce = subkey(2, 32), os.urandom(24)
        header = bytes([2, HELLO]) + subkey(1, 16)[:2]
        fields = (os.urandom(16) + bytes(16) + struct.pack(">HIQB", 0, 1, 42, 0) + b"\4" + bytes(6)
                  + b"\5later" + struct.pack(">BBI", 2, 3, 0xffffffff) + b"\4oslo"
                  + b"a certificate" * 40)
        sent = sock.send(header + nonce + seal("xchacha20", fields, header, nonce, key))
        welcome = sock.recv(2000)
        assert welcome[:2] == bytes([2, WELCOME]) and len(welcome) <= sent
        fields = unseal("xchacha20", welcome[28:], welcome[:4], welcome[4:28], key)
        self.link = fields[32:34]
        self.key_in, self.key_out = (
            hashlib.blake2b(fields[:32] + bytes([side]), key=key, digest_size=48).digest()[:32]
            for side in (0, 1))

    def send(self, *messages):
        self.counter += 1
        header = bytes([2, CONTROL]) + self.link + struct.pack(">Q", self.counter)
        plain = b"".join(struct.pack(">H", len(message)) + message for message in messages)
        self.sock.send(header + seal("chacha20", plain, b"", header, self.key_out))

    def receive(self):
        """The first message of the next datagram, or nothing."""
        datagram = self.sock.recv(2000)
        return unseal("chacha20", datagram[12:], b"", datagram[:12], self.key_in)[2:]


def test_later_messages_are_skipped_and_truncated_ones_are_not(loopback):
    (daemon,) = loopback.up(1, "--insecure")
    probe = bytes([PROBE]) + b"the id.." + b"\1" + b"a route."
    answer = bytes([ANSWER]) + b"the id.." + bytes(4) + b"\2tc\1a\1b\4oslo"
    unknown_types = [31, 127, 160, 191, 195, 255]

    def malformed():
        return daemon.query("status")["dropped"]["malformed"]

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.settimeout(30)
        sock.connect((daemon.address, daemon.port))
        later = LaterNode(sock)
        later.send(*(bytes([kind]) + b"news" for kind in unknown_types), answer + b"more",
                   probe + b"more")
        assert wait_for(later.receive, "the answer").startswith(answer[:9])
        assert malformed() == 0

        later.send(probe[:-1], answer[:-1])
        wait_for(lambda: malformed() == 2, "the truncated messages to be counted")

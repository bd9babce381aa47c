# SPDX-License-Identifier: BSD-2-Clause
"""Publishes through libvine, for events that each have a topic or attributes of their own."""

import ctypes

from vinelab.system import bin_dir

MORE, CONFIRM = 0x01, 0x08
TIMEOUT_MS = 60000


class Attr(ctypes.Structure):
    _fields_ = [("name", ctypes.c_char_p), ("value", ctypes.c_char_p)]


def publish_events(daemon, topic, events):
    """Takes pairs of a payload and a dict, and returns once the subscribers have them."""
    publish_each(daemon, [(topic, *event) for event in events])


def publish_each(daemon, events):
    """The same, with a topic before each pair."""
    lib = ctypes.CDLL(str(bin_dir().parent / "lib" / "libvine.so.0"))
    lib.vine_new.restype = ctypes.c_void_p
    lib.vine_error.restype = ctypes.c_char_p
    vine = ctypes.c_void_p(lib.vine_new())

    def check(result):
        assert result == 0, lib.vine_error(vine)

    try:
        check(lib.vine_connect(vine, bytes(daemon.run_dir), TIMEOUT_MS))
        for topic, payload, attrs in events:
            array = (Attr * len(attrs))(*((k.encode(), str(v).encode()) for k, v in attrs.items()))
            check(lib.vine_publish_attrs(vine, topic.encode(), array, ctypes.c_size_t(len(attrs)),
                                         payload.encode(), ctypes.c_size_t(len(payload)),
                                         MORE | CONFIRM))
        check(lib.vine_flush(vine, TIMEOUT_MS))
    finally:
        lib.vine_close(vine)

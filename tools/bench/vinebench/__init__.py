# SPDX-License-Identifier: BSD-2-Clause
"""Measures Grapevine beside NATS, Redis and Mosquitto, in labs of its own."""

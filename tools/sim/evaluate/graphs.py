# SPDX-License-Identifier: BSD-2-Clause
"""The graphs that the Vitis and SELECT parts have in common, so that they can share runs."""

FACEBOOK = "--graph @facebook_combined.txt.gz --bandwidth 100"
TWITTER = "--graph @twitter-10k.txt.gz --directed --bandwidth 100"
SLASHDOT = "--graph @soc-Slashdot0902.txt.gz --directed --bandwidth 100"

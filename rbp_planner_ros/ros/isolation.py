"""Keep a demo or a test away from a lab's live ROS graph."""

from __future__ import annotations

import os

# Each of these can reach other computers whatever the discovery range.
_ROUTES_OUT = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
)
# Domains up to 101 avoid Linux's ephemeral ports; labs mostly use the low ones.
_DOMAINS = range(50, 102)


def isolate() -> None:
    """Confine this process and its children to this computer and a domain of their own.

    Call it before `rclpy.init`.
    """
    for name in _ROUTES_OUT:
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # which predates the discovery range
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    else:
        os.environ.pop("ROS_LOCALHOST_ONLY", None)
    others = [domain for domain in _DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    os.environ["ROS_DOMAIN_ID"] = str(others[os.getpid() % len(others)])

"""Keeping others out of the embedded engine, which has no authentication and runs whatever it is sent."""

import ctypes
import os
import socket
import struct
import sys

import psutil

from truend_spark.errors import TruEndError

_SO_ATTACH_FILTER = 26
_DROP_ALL = struct.pack("HBBI", 0x06, 0, 0, 0)
"""A filter of one instruction: accept 0 bytes of the packet."""


def shut(port: int) -> None:
    """On Linux, let no new connection reach this process's listening port. Those that are open go on."""
    if sys.platform != "linux":
        return
    ours = psutil.Process().net_connections("tcp")
    (listening,) = (each for each in ours if each.status == psutil.CONN_LISTEN and each.laddr.port == port)
    program = ctypes.create_string_buffer(_DROP_ALL)
    with socket.socket(fileno=os.dup(listening.fd)) as door:
        door.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(program)))


def why_exposed() -> str | None:
    """Only Linux can shut the port. Elsewhere, say so if another user is logged in and could reach it."""
    if sys.platform == "linux":
        return None
    own = psutil.Process().username().rpartition("\\")[2].casefold()  # Windows puts the domain in front.
    others = {user.name.casefold() for user in psutil.users()} - {own}
    return "another user is logged in, and could reach the embedded engine" if others else None


def require_alone(port: int) -> None:
    """Stop if another process is connected to the port."""
    ours = [each for each in psutil.Process().net_connections("tcp") if each.raddr]
    clients = {each.laddr.port for each in ours if each.raddr and each.raddr.port == port}
    guests = [each.raddr.port for each in ours if each.raddr and each.laddr.port == port]
    if len(guests) > len(clients) or not clients.issuperset(guests):
        raise TruEndError(
            f"Another process has connected to the embedded engine on port {port}, so the run was stopped. "
            "Find out which, or use --engine spark."
        )

"""The server's socket. It is opened before anything else, so that a port that is taken fails at once."""

import errno
import ipaddress
import os
import socket

from cutwater.errors import CutwaterError

LOOPBACK = "127.0.0.1"
USUAL_PORT = 6066
"""Faust's own default."""


def listen(host: str = LOOPBACK, port: int | None = None) -> socket.socket:
    """Port 0 is any that is free. None is the usual one, or any if another agent has that."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        if not host.strip():  # which the system would take for every interface
            raise OSError(errno.EINVAL, "")
        return socket.create_server((host.strip("[]"), USUAL_PORT if port is None else port), family=family)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        if number == errno.EADDRINUSE and port is None:
            return listen(host, 0)
        cause = os.strerror(number) if number > 0 else "No such host"
        flag = "--web-port" if number in (errno.EADDRINUSE, errno.EACCES) else "--web-host"
        place = f"{host!r}, port {USUAL_PORT if port is None else port}"
        raise CutwaterError(f"Cannot serve the page on {place}: {cause}. Give another {flag}.") from None


def url_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def is_private(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def advertised_url(listener: socket.socket) -> str:
    """Where other workers find it. One that listens on every interface goes by the machine's name."""
    host, port, *_ = listener.getsockname()
    return (
        f"http://{socket.gethostname()}:{port}/"
        if ipaddress.ip_address(host).is_unspecified
        else url_of(listener)
    )

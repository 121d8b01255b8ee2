"""Opens the web server's socket. That comes first, so that a port that is taken fails at once."""

import errno
import ipaddress
import os
import socket

from cutwater.errors import CutwaterError

LOOPBACK = "127.0.0.1"
USUAL_PORT = 6066
"""Faust's own default."""
INGEST_PORT = USUAL_PORT + 1


def listen(host: str = LOOPBACK, port: int | None = None, usual: int = USUAL_PORT) -> socket.socket:
    """Open a listening socket. Port 0 is any free one. None is the usual one, or any if that is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        if not host.strip():  # which the system would take for every interface
            raise OSError(errno.EINVAL, "")
        address = host.strip("[]"), usual if port is None else port
        return socket.create_server(address, family=family, backlog=socket.SOMAXCONN)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        if number == errno.EADDRINUSE and port is None:
            return listen(host, 0)
        cause = os.strerror(number) if number > 0 else "No such host"
        flag = "--web-port" if number in (errno.EADDRINUSE, errno.EACCES) else "--web-host"
        place = f"{host!r}, port {usual if port is None else port}"
        raise CutwaterError(f"Cannot serve HTTP on {place}: {cause}. Give another {flag}.") from None


def url_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def is_private(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def advertised_url(listener: socket.socket) -> str:
    """The URL at which other workers reach this one: by host name if it listens on every interface."""
    host, port, *_ = listener.getsockname()
    is_everywhere = ipaddress.ip_address(host).is_unspecified
    return f"http://{socket.gethostname()}:{port}/" if is_everywhere else url_of(listener)

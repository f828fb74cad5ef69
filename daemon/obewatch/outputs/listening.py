"""What an output that is a server says when it cannot have its port."""

import errno
import os

from obewatch.errors import InputError, ObewatchError


def cannot_listen(key: str, address: str, error: OSError) -> ObewatchError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    advice = "stop what is using it, or choose another address"
    if error.errno == errno.EACCES:
        advice = "choose a port from 1024 up, or give the daemon CAP_NET_BIND_SERVICE"
    # The machine may yet be given the address, so the supervisor should try again.
    kind = ObewatchError if error.errno == errno.EADDRNOTAVAIL else InputError
    return kind(f"{key}: cannot listen on {address} ({cause}); {advice}")

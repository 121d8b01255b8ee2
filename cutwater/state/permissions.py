"""Sets file permissions: state is private, and an output keeps the access of the file that it replaces."""

import errno
import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path

_ACL_ATTRIBUTES = "system.posix_acl_access", "system.posix_acl_default"


def private_folder(folder: Path) -> None:
    """Make the folder and its missing parents for their owner alone, or close an existing one to others."""
    if not folder.parent.exists():
        private_folder(folder.parent)
    folder.mkdir(stat.S_IRWXU, exist_ok=True)
    if (mode := folder.stat().st_mode) & (stat.S_IRWXG | stat.S_IRWXO):
        try:
            folder.chmod(stat.S_IRWXU)
        except PermissionError:  # its owner may share it with a group, as on a volume of Kubernetes
            if mode & stat.S_IRWXO:
                cause = "every user has access to it, and only its owner can change that with `chmod o=`"
                raise PermissionError(errno.EPERM, cause) from None


def copy_access(old: Path, new: Path) -> None:
    """Give `new` the mode, group and ACL of `old`, if that exists, and its owner where that is allowed."""
    if not old.exists():
        return
    was = old.stat()
    for owner in was.st_uid, -1:
        with suppress(OSError):
            os.chown(new, owner, was.st_gid)
            break
    does_group_matter = (was.st_mode & stat.S_IRWXG) >> 3 != was.st_mode & stat.S_IRWXO
    if does_group_matter and new.stat().st_gid != was.st_gid:
        cause = f"only a member of the group {was.st_gid} can keep its access. Delete it, or name another"
        raise PermissionError(errno.EPERM, cause)
    for attribute in _ACL_ATTRIBUTES if hasattr(os, "removexattr") else ():
        with suppress(OSError):  # `new` may have inherited them from its folder
            os.removexattr(new, attribute)
    shutil.copystat(old, new)
    os.utime(new)

"""With this folder on PYTHONPATH, Linux plays Windows on a poor file system, in every process of a run.

No one can make a link, fork or lock a file. epipipe's own modules also lose what only POSIX has; libraries keep it,
since they choose their means by the real platform.
"""

import builtins
import errno
import fcntl
import os
import types

MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "termios"}
NAMES = {
    "os": "fork forkpty register_at_fork killpg getpgid setsid getuid geteuid getgid chown fchmod sched_getaffinity "
    "sysconf statvfs nice wait WNOHANG O_NOFOLLOW O_DIRECTORY O_NONBLOCK mkfifo pread pwrite uname getloadavg",
    "signal": "SIGHUP SIGPIPE SIGKILL SIGQUIT SIGALRM SIGCHLD SIGUSR1 SIGSTOP alarm setitimer pthread_kill",
    "socket": "AF_UNIX",
}
real_import = builtins.__import__


def without_posix(module):
    copy = types.ModuleType(module.__name__)
    missing = NAMES[module.__name__].split()
    vars(copy).update({name: value for name, value in vars(module).items() if name not in missing})
    if module is os:
        copy.name = "nt"
        copy.kill = refusing(errno.EINVAL)  # on Windows even signal 0 is no harmless question
    return copy


def restricted_import(name, globals=None, locals=None, fromlist=(), level=0):
    ours = getattr((globals or {}).get("__spec__"), "name", "").startswith("epipipe")
    if ours and name in MODULES:
        raise ModuleNotFoundError(name)
    module = real_import(name, globals, locals, fromlist, level)
    return without_posix(module) if ours and name in NAMES else module


def refusing(number):
    def refuse(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return refuse


builtins.__import__ = restricted_import
os.symlink = os.link = refusing(errno.EPERM)
os.fork = refusing(errno.ENOSYS)
fcntl.flock = fcntl.lockf = refusing(524)

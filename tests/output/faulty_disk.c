/* For LD_PRELOAD: makes the folder $FAULTY_FOLDER behave like a bad disk, also for HDF5 and MPI-IO.
 *
 * With $FAULTY_LOCKS set to an errno, every lock there fails with it. The other faults are set
 * through the variables below, by ctypes.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

long calls;      /* The writes, renames and syncs so far. */
long first_bad;  /* The number of the first that fails, from 1; or 0 for none. */
long stays_bad;  /* Then nothing changes the folder again, as after a kill. */
long by_bursts;  /* Then write() after write() to one file counts as one call. */

static int last_written = -1;

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int is_inside(const char *path) {
    const char *folder = getenv("FAULTY_FOLDER");
    return folder && !strncmp(path, folder, strlen(folder));
}

static int is_open_inside(int descriptor) {
    char link[32], path[PATH_MAX] = "";
    sprintf(link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, sizeof path - 1) > 0 && is_inside(path);
}

static int is_dead(void) { return stays_bad && first_bad && calls >= first_bad; }

static int fails(int is_ours) {
    if (!is_ours) return 0;
    last_written = -1;
    if (++calls != first_bad && !is_dead()) return 0;
    errno = ENOSPC;
    return 1;
}

#define FAULTY(type, name, parameters, ...) \
    type name parameters { return fails(is_open_inside(fd)) ? -1 : REAL(name)(fd, ##__VA_ARGS__); }

ssize_t write(int fd, const void *data, size_t n) {
    if (is_open_inside(fd) && !(by_bursts && calls && fd == last_written)) {
        if (fails(1)) return -1;
        last_written = fd;
    }
    return REAL(write)(fd, data, n);
}

FAULTY(ssize_t, pwrite, (int fd, const void *data, size_t n, off_t at), data, n, at)
FAULTY(ssize_t, pwrite64, (int fd, const void *data, size_t n, off64_t at), data, n, at)
FAULTY(ssize_t, writev, (int fd, const struct iovec *parts, int n), parts, n)
FAULTY(ssize_t, pwritev, (int fd, const struct iovec *parts, int n, off_t at), parts, n, at)
FAULTY(int, ftruncate, (int fd, off_t size), size)
FAULTY(int, ftruncate64, (int fd, off64_t size), size)
FAULTY(int, fsync, (int fd))

int posix_fallocate64(int fd, off64_t at, off64_t n) {
    return fails(is_open_inside(fd)) ? ENOSPC : REAL(posix_fallocate64)(fd, at, n);
}

int rename(const char *old, const char *new) {
    return fails(is_inside(new)) ? -1 : REAL(rename)(old, new);
}

int unlink(const char *path) {
    if (!(is_dead() && is_inside(path))) return REAL(unlink)(path);
    errno = EIO;
    return -1;
}

static int has_no_locks(int fd) {
    const char *number = getenv("FAULTY_LOCKS");
    return number && is_open_inside(fd) && (errno = atoi(number));
}

int flock(int fd, int operation) { return has_no_locks(fd) ? -1 : REAL(flock)(fd, operation); }

#define CONTROL(name)                                                                   \
    int name(int fd, int command, ...) {                                                \
        va_list rest;                                                                   \
        va_start(rest, command);                                                        \
        void *argument = va_arg(rest, void *);                                          \
        va_end(rest);                                                                   \
        if ((command == F_SETLK || command == F_SETLKW) && has_no_locks(fd)) return -1; \
        return REAL(name)(fd, command, argument);                                       \
    }

CONTROL(fcntl)
CONTROL(fcntl64)

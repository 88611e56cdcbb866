// Opening, transfers, fcntl and the calls on names.
#include "darwin.h"
#include <limits.h>
#include <sys/ioctl.h>

enum { D_O_NONBLOCK = 4, D_O_APPEND = 8, D_O_CLOEXEC = 0x1000000, D_O_EXEC = 0x40000000 };

static const int OPEN_FLAGS[][2] = {
  {1, O_WRONLY}, {2, O_RDWR}, {D_O_NONBLOCK, O_NONBLOCK}, {D_O_APPEND, O_APPEND},
  {0x100, O_NOFOLLOW}, {0x200, O_CREAT}, {0x400, O_TRUNC}, {0x800, O_EXCL}, {0x20000, O_NOCTTY},
  {0x100000, O_DIRECTORY}, {0x400000, O_DSYNC}, {D_O_CLOEXEC, O_CLOEXEC}, {D_O_EXEC, O_PATH},
};
static const int AT_FLAGS[][2] = {
  {0x20, AT_SYMLINK_NOFOLLOW}, {0x40, AT_SYMLINK_FOLLOW}, {0x80, AT_REMOVEDIR},
};

/** Gives -1 for a bit that is not in the table, which makes Linux refuse the call. */
static int translate(int flags, const int (*table)[2], size_t count) {
  int result = 0;
  for (size_t i = 0; i < count; i++) {
    if (flags & table[i][0]) result |= table[i][1];
    flags &= ~table[i][0];
  }
  return flags ? -1 : result;
}
#define TO_LINUX(flags, table) translate(flags, table, sizeof table / sizeof *table)

/** The descriptor that a name under /dev stands for, or -1. */
static int descriptor_named(const char *path) {
  static const char *const streams[] = {"/dev/stdin", "/dev/stdout", "/dev/stderr"};
  for (int fd = 0; fd < 3; fd++) if (strcmp(path, streams[fd]) == 0) return fd;
  return strncmp(path, "/dev/fd/", 8) == 0 ? atoi(path + 8) : -1;
}

/** As dupfdopen: no flag is applied, and close-on-exec is that of the original. */
static int duplicate(int fd, int access) {
  int held = CALL(fcntl, fd, F_GETFL);
  if (held < 0) return -1;
  if ((held & O_ACCMODE) != O_RDWR && (held & O_ACCMODE) != access) return fail(EACCES);
  return CALL(fcntl, fd, syscall(SYS_fcntl, fd, F_GETFD) ? F_DUPFD_CLOEXEC : F_DUPFD, 0);
}

/** STAND_IN_LOST_RACES says how many calls that create or open a name lose to another. */
static int loses_race(int directory, int bits) {
  static int lost;
  const char *count = getenv("STAND_IN_LOST_RACES");
  return count && directory != D_AT_FDCWD && (bits & (O_CREAT | O_EXCL)) == O_CREAT &&
    __atomic_fetch_add(&lost, 1, __ATOMIC_RELAXED) < atoi(count);
}

/** O_SEARCH needs the right to search the directory, which Linux's O_PATH does not ask for. */
static int if_searchable(int fd) {
  struct stat found;
  if (CALL(newfstatat, fd, ".", &found, 0) == 0) return fd;
  syscall(SYS_close, fd);
  return -1;
}

/** XNU syncs a directory that was opened with O_SEARCH. Linux cannot, so here that does nothing. */
static int sync_file(int fd) {
  int bits = CALL(fcntl, fd, F_GETFL);
  return bits < 0 ? -1 : bits & O_PATH ? 0 : CALL(fsync, fd);
}

EXPORT(int, openat, int directory, const char *path, int flags, AFTER_3 int mode) {
  note("openat");
  int bits = TO_LINUX(flags, OPEN_FLAGS);
  if (bits < 0 || (bits & O_PATH && bits & O_ACCMODE)) return fail(EINVAL);
  if (strlen(path) >= D_PATH_MAX) return fail(ENAMETOOLONG);
  char target[32] = "";
  if (!(bits & O_NOFOLLOW)) syscall(SYS_readlinkat, at(directory), path, target, sizeof target - 1);
  int original = descriptor_named(path) >= 0 ? descriptor_named(path) : descriptor_named(target);
  if (original >= 0) return duplicate(original, bits & O_ACCMODE);
  if (loses_race(directory, bits)) return fail(ENOENT);
  int fd = syscall(SYS_openat, at(directory), path, bits, mode);
  if (fd >= 0) return forget(fd), bits & O_PATH ? if_searchable(fd) : fd;
  int error = errno;
  struct stat found;
  int is_socket = error == ENXIO && syscall(SYS_newfstatat, at(directory), path, &found, 0) == 0 &&
    S_ISSOCK(found.st_mode);
  return is_socket ? fail_as(D_EOPNOTSUPP) : fail(error);
}

EXPORT(int, close, int fd) { return note("close"), forget(fd), CALL(close, fd); }

EXPORT(ssize_t, read, int fd, void *bytes, size_t size) {
  ssize_t count = size > INT_MAX ? fail(EINVAL) : CALL(read, fd, bytes, size);
  if (count == 0) met_end(fd);
  return count;
}

EXPORT(ssize_t, write, int fd, const void *bytes, size_t size) {
  return size > INT_MAX ? fail(EINVAL) : CALL(write, fd, bytes, size);
}

EXPORT(ssize_t, pread, int fd, void *bytes, size_t size, off_t offset) {
  note("pread");
  return size > INT_MAX ? fail(EINVAL) : CALL(pread64, fd, bytes, size, offset);
}

EXPORT(ssize_t, pwrite, int fd, const void *bytes, size_t size, off_t offset) {
  note("pwrite");
  return size > INT_MAX ? fail(EINVAL) : CALL(pwrite64, fd, bytes, size, offset);
}

EXPORT(off_t, lseek, int fd, off_t offset, int whence) {
  // The last two have each other's numbers.
  static const int whences[] = {SEEK_SET, SEEK_CUR, SEEK_END, SEEK_HOLE, SEEK_DATA};
  return whence > 4 ? fail(EINVAL) : CALL(lseek, fd, offset, whences[whence]);
}

EXPORT(int, pipe, int *ends) { return CALL(pipe2, ends, 0); }
EXPORT(int, fsync, int fd) { return note("fsync"), sync_file(fd); }
EXPORT(int, ftruncate, int fd, off_t length) { return CALL(ftruncate, fd, length); }
EXPORT(int, fchmod, int fd, uint16_t mode) { return CALL(fchmod, fd, mode); }
EXPORT(int, fchown, int fd, unsigned owner, unsigned group) { return CALL(fchown, fd, owner, group); }
EXPORT(int, flock, int fd, int operation) { return CALL(flock, fd, operation); }

EXPORT(int, isatty, int fd) {
  char settings[64];
  return CALL(ioctl, fd, TCGETS, settings) == 0;
}

struct darwin_flock { off_t start, length; int32_t pid; int16_t type, whence; };

static int set_lock(int fd, const struct darwin_flock *given) {
  static const short types[] = {-1, F_RDLCK, F_UNLCK, F_WRLCK};
  if (given->type < 1 || given->type > 3) return fail(EINVAL);
  struct flock lock = {types[given->type], given->whence, given->start, given->length};
  return CALL(fcntl, fd, F_OFD_SETLK, &lock);
}

struct fstore { uint32_t flags; int32_t mode; off_t offset, length, allocated; };

/** It adds `length` bytes to the blocks that the file has, and without F_ALLOCATEALL only some. */
static int preallocate(int fd, struct fstore *store) {
  enum { D_F_ALLOCATEALL = 4, D_F_PEOFPOSMODE = 3 };
  struct stat file;
  if (CALL(fstat, fd, &file) < 0 || !S_ISREG(file.st_mode)) return fail(EBADF);
  if (store->mode != D_F_PEOFPOSMODE || store->offset != 0) return fail(EINVAL);
  if (is_on_share(fd)) return fail(ENOTSUP);
  off_t end = file.st_blocks * 512 > file.st_size ? file.st_blocks * 512 : file.st_size;
  store->allocated = store->flags & D_F_ALLOCATEALL ? store->length : 1;
  return CALL(fallocate, fd, FALLOC_FL_KEEP_SIZE, end, store->allocated);
}

struct fpunchhole { uint32_t flags, reserved; off_t offset, length; };

/** It takes only whole blocks. */
static int punch_hole(int fd, const struct fpunchhole *hole) {
  if (is_on_share(fd)) return fail(ENOTSUP);
  if (hole->offset % 4096 || hole->length % 4096) return fail(EINVAL);
  return CALL(fallocate, fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, hole->offset, hole->length);
}

struct radvisory { off_t offset; int count; };

static int read_in(int fd, const struct radvisory *range) {
  if (range->offset < 0 || range->count < 0) return fail(EINVAL);
  return CALL(fadvise64, fd, range->offset, (off_t)range->count, POSIX_FADV_WILLNEED);
}

EXPORT(int, fcntl, int fd, int command, AFTER_2 long argument) {
  switch (command) {
    case 1: return CALL(fcntl, fd, F_GETFD);
    case 2: return CALL(fcntl, fd, F_SETFD, argument);
    case 3: {
      int bits = CALL(fcntl, fd, F_GETFL);
      if (bits < 0) return -1;
      return (bits & O_ACCMODE) | (bits & O_NONBLOCK ? D_O_NONBLOCK : 0) |
        (bits & O_APPEND ? D_O_APPEND : 0);
    }
    case 4:
      return CALL(fcntl, fd, F_SETFL, TO_LINUX(argument & (D_O_NONBLOCK | D_O_APPEND), OPEN_FLAGS));
    case 42: return preallocate(fd, (struct fstore *)argument);
    case 44: return read_in(fd, (struct radvisory *)argument);
    case 45: return CALL(fadvise64, fd, 0L, 0L, argument ? POSIX_FADV_NORMAL : POSIX_FADV_RANDOM);
    case 48: return note("F_NOCACHE"), CALL(fcntl, fd, F_GETFD) < 0 ? -1 : 0;
    case 51:
      note("F_FULLFSYNC");
      return is_on_share(fd) ? fail(ENOTSUP) : kind_of(fd) == PIPE ? fail(EBADF) : sync_file(fd);
    case 67: return CALL(fcntl, fd, F_DUPFD_CLOEXEC, argument);
    case 90: return set_lock(fd, (struct darwin_flock *)argument);
    case 99: return punch_hole(fd, (struct fpunchhole *)argument);
    default: return fail(EINVAL);
  }
}

EXPORT(int, mkdirat, int directory, const char *path, uint16_t mode) {
  return CALL(mkdirat, at(directory), path, mode);
}

EXPORT(int, unlinkat, int directory, const char *path, int flags) {
  if (syscall(SYS_unlinkat, at(directory), path, TO_LINUX(flags, AT_FLAGS)) == 0) return 0;
  return fail(errno == EISDIR ? EPERM : errno);
}

EXPORT(int, unlink, const char *path) { return darwin_unlinkat(D_AT_FDCWD, path, 0); }

EXPORT(int, renameat, int from, const char *old, int to, const char *path) {
  return CALL(renameat2, at(from), old, at(to), path, 0);
}

EXPORT(int, renameatx_np, int from, const char *old, int to, const char *path, unsigned flags) {
  static const int RENAME_FLAGS[][2] = {{2, RENAME_EXCHANGE}, {4, RENAME_NOREPLACE}};
  note("renameatx_np");
  return CALL(renameat2, at(from), old, at(to), path, TO_LINUX(flags, RENAME_FLAGS));
}

/** A share has no hard links. */
EXPORT(int, linkat, int from, const char *old, int to, const char *path, int flags) {
  if (is_on_share(to)) return fail(ENOTSUP);
  return CALL(linkat, at(from), old, at(to), path, TO_LINUX(flags, AT_FLAGS));
}

EXPORT(int, symlinkat, const char *target, int directory, const char *path) {
  return strlen(target) >= D_PATH_MAX ? fail(ENAMETOOLONG) : CALL(symlinkat, target, at(directory), path);
}

EXPORT(ssize_t, readlinkat, int directory, const char *path, char *target, size_t size) {
  return CALL(readlinkat, at(directory), path, target, size);
}

/** With AT_SYMLINK_NOFOLLOW a link gets a mode of its own, which Linux has no place for. */
EXPORT(int, fchmodat, int directory, const char *path, uint16_t mode, int flags) {
  // XNU looks the name up once. A second look could meet a link that was swapped in meanwhile.
  int no_follow = TO_LINUX(flags, AT_FLAGS) & AT_SYMLINK_NOFOLLOW ? O_NOFOLLOW : 0;
  int fd = CALL(openat, at(directory), path, O_PATH | O_CLOEXEC | no_follow);
  if (fd < 0) return -1;
  struct stat found;
  char held[32];
  sprintf(held, "/proc/self/fd/%d", fd);
  int result = CALL(fstat, fd, &found);
  if (result == 0 && !S_ISLNK(found.st_mode)) result = CALL(fchmodat, AT_FDCWD, held, mode);
  syscall(SYS_close, fd);
  return result;
}

EXPORT(int, utimensat, int directory, const char *path, const struct timespec *given, int flags) {
  struct timespec times[2];
  for (int i = 0; given && i < 2; i++) {
    times[i] = given[i];
    if (given[i].tv_nsec < 0) times[i].tv_nsec = given[i].tv_nsec == -1 ? UTIME_NOW : UTIME_OMIT;
  }
  return CALL(utimensat, at(directory), path, given ? times : NULL, TO_LINUX(flags, AT_FLAGS));
}

EXPORT(int, futimens, int fd, const struct timespec *times) {
  return CALL(utimensat, fd, NULL, times, 0);
}

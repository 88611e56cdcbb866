// Error numbers, memory, signals and the clock.
#include "darwin.h"
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>

static __thread int darwin_errno;

int darwin_error_of(int error) {
  static const int pairs[][2] = {
    {EDEADLK, 11}, {EAGAIN, 35}, {EINPROGRESS, 36}, {EALREADY, 37}, {ENOTSOCK, 38},
    {EDESTADDRREQ, 39}, {EMSGSIZE, 40}, {EPROTOTYPE, 41}, {ENOPROTOOPT, 42}, {EPROTONOSUPPORT, 43},
    {ENOTSUP, 45}, {EAFNOSUPPORT, 47}, {EADDRINUSE, 48}, {ECONNABORTED, 53}, {ECONNRESET, 54},
    {ENOBUFS, 55}, {EISCONN, 56}, {ENOTCONN, 57}, {ETIMEDOUT, 60}, {ECONNREFUSED, 61}, {ELOOP, 62},
    {ENAMETOOLONG, 63}, {ENOTEMPTY, 66}, {EDQUOT, 69}, {ESTALE, 70}, {ENOLCK, 77}, {ENOSYS, 78},
    {EOVERFLOW, 84}, {ECANCELED, 89}, {EILSEQ, 92}, {ENODATA, 93},
  };
  for (size_t i = 0; i < sizeof pairs / sizeof *pairs; i++) {
    if (pairs[i][0] == error) return pairs[i][1];
  }
  return error <= ERANGE ? error : EIO;
}

int fail_as(int error) { return darwin_errno = error, -1; }
int fail(int error) { return fail_as(darwin_error_of(error)); }

/** The library asks where errno is on the main thread and in its Workers, but never in the pool. */
static __thread int knows_errno;

EXPORT(int *, __error, void) { return knows_errno = 1, &darwin_errno; }

void note(const char *call) {
  const char *log = getenv("STAND_IN_LOG");
  if (!log) return;
  int is_main = syscall(SYS_gettid) == syscall(SYS_getpid);
  char line[64];
  int length = sprintf(line, "%s %s\n", call, is_main ? "main" : knows_errno ? "worker" : "pool");
  int fd = syscall(SYS_openat, AT_FDCWD, log, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
  syscall(SYS_write, fd, line, length);
  syscall(SYS_close, fd);
}

EXPORT(void *, memset, void *to, int byte, size_t size) {
  for (volatile char *next = to; size > 0; size--) *next++ = byte;
  return to;
}

EXPORT(int, getpid, void) { return syscall(SYS_getpid); }
EXPORT(unsigned, geteuid, void) { return syscall(SYS_geteuid); }
EXPORT(int, getdtablesize, void) {
  struct rlimit limit;
  syscall(SYS_getrlimit, RLIMIT_NOFILE, &limit);
  return limit.rlim_cur;
}
EXPORT(int, getpagesize, void) { return D_PAGE_SIZE; }

EXPORT(char *, getcwd, char *path, size_t size) {
  return CALL(getcwd, path, size) < 0 ? NULL : path;
}

EXPORT(int, clock_gettime, int clock, struct timespec *time) {
  // CLOCK_REALTIME, then CLOCK_MONOTONIC_RAW, CLOCK_MONOTONIC and CLOCK_UPTIME_RAW.
  if (clock != 0 && clock != 4 && clock != 6 && clock != 8) return fail(EINVAL);
  return CALL(clock_gettime, clock == 0 ? CLOCK_REALTIME : CLOCK_MONOTONIC, time);
}

static size_t in_pages(size_t size) { return (size + D_PAGE_SIZE - 1) & -(size_t)D_PAGE_SIZE; }

EXPORT(long, mmap, long address, size_t size, int protection, int flags, int fd, off_t offset) {
  enum { D_MAP_PRIVATE = 2, D_MAP_FIXED = 0x10, D_MAP_ANON = 0x1000 };
  if ((flags & ~D_MAP_FIXED) != (D_MAP_PRIVATE | D_MAP_ANON) || size == 0) return fail(EINVAL);
  int bits = MAP_PRIVATE | MAP_ANONYMOUS;
  size = in_pages(size);
  if (flags & D_MAP_FIXED) {
    if (address % D_PAGE_SIZE) return fail(EINVAL);
    return CALL(mmap, address, size, protection, bits | MAP_FIXED, fd, offset);
  }
  long start = CALL(mmap, 0L, size + D_PAGE_SIZE, protection, bits, fd, offset);
  if (start < 0) return start;
  long aligned = in_pages(start);
  if (aligned > start) syscall(SYS_munmap, start, aligned - start);
  syscall(SYS_munmap, aligned + size, start + D_PAGE_SIZE - aligned);
  return aligned;
}

EXPORT(int, munmap, long address, size_t size) {
  return address % D_PAGE_SIZE ? fail(EINVAL) : CALL(munmap, address, in_pages(size));
}

// glibc's other names for the two functions. Only SIGXFSZ is served, which is 25 on both systems.
extern int __sigaction(int, const struct sigaction *, struct sigaction *);
extern sighandler_t bsd_signal(int, sighandler_t);
struct darwin_sigaction { sighandler_t handler; uint32_t mask; int flags; };

EXPORT(int, sigaction, int number, const void *action, struct darwin_sigaction *old) {
  struct sigaction found;
  if (number != 25 || action || __sigaction(SIGXFSZ, NULL, &found) < 0) return fail(EINVAL);
  *old = (struct darwin_sigaction){found.sa_handler, 0, 0};
  return 0;
}

EXPORT(long, signal, int number, sighandler_t handler) {
  return number == 25 ? (long)bsd_signal(SIGXFSZ, handler) : fail(EINVAL);
}

// Unix-domain sockets, and transfers on any socket.
#include "darwin.h"
#include <sys/socket.h>
#include <sys/un.h>

enum { D_MSG_DONTWAIT = 0x80, D_MSG_NBIO = 0x20000, D_MSG_NOSIGNAL = 0x80000 };

/** The type takes no flags, and a Unix-domain socket cannot be SOCK_SEQPACKET. */
EXPORT(int, socket, int family, int type, int protocol) {
  if (family != 1 || (type != 1 && type != 2)) return fail(EPROTONOSUPPORT);
  return CALL(socket, AF_UNIX, type == 1 ? SOCK_STREAM : SOCK_DGRAM, protocol);
}

struct darwin_address { uint8_t length, family; char path[104]; };

static int with_address(long call, int fd, const struct darwin_address *given, unsigned size) {
  struct sockaddr_un address = {AF_UNIX};
  if (size > sizeof *given || given->family != 1) return fail(EAFNOSUPPORT);
  memcpy(address.sun_path, given->path, size - 2);
  if (syscall(call, fd, &address, sizeof address) == 0) return 0;
  // A full backlog refuses the client.
  return fail(errno == EAGAIN ? ECONNREFUSED : errno);
}

EXPORT(int, bind, int fd, const void *to, unsigned size) { return with_address(SYS_bind, fd, to, size); }
EXPORT(int, connect, int fd, const void *to, unsigned size) { return with_address(SYS_connect, fd, to, size); }

/** The backlog is at most kern.ipc.somaxconn. */
EXPORT(int, listen, int fd, int backlog) { return CALL(listen, fd, backlog < 128 ? backlog : 128); }

/** The new socket inherits O_NONBLOCK. */
EXPORT(int, accept, int fd, void *address, void *size) {
  int flags = syscall(SYS_fcntl, fd, F_GETFL) & O_NONBLOCK;
  return address || size ? fail(EINVAL) : CALL(accept4, fd, NULL, NULL, flags);
}

/** In sosendcheck only MSG_NBIO keeps it from waiting for room. */
EXPORT(ssize_t, send, int fd, const void *bytes, size_t size, int flags) {
  if (flags & ~(D_MSG_DONTWAIT | D_MSG_NBIO | D_MSG_NOSIGNAL)) return fail(EINVAL);
  int bits = (flags & D_MSG_NBIO ? MSG_DONTWAIT : 0) | (flags & D_MSG_NOSIGNAL ? MSG_NOSIGNAL : 0);
  return CALL(sendto, fd, bytes, size, bits, NULL, 0);
}

EXPORT(ssize_t, recv, int fd, void *bytes, size_t size, int flags) {
  if (flags & ~(D_MSG_DONTWAIT | D_MSG_NBIO)) return fail(EINVAL);
  return CALL(recvfrom, fd, bytes, size, flags ? MSG_DONTWAIT : 0, NULL, NULL);
}

/** soshutdownlock_final refuses a socket that can already send no more. */
EXPORT(int, shutdown, int fd, int how) {
  if (how != 1) return fail(EINVAL);
  if (syscall(SYS_sendto, fd, "", 0, MSG_DONTWAIT | MSG_NOSIGNAL, NULL, 0) < 0 && errno == EPIPE) {
    return fail(ENOTCONN);
  }
  return CALL(shutdown, fd, SHUT_WR);
}

struct xucred { unsigned version, uid; short group_count; unsigned groups[16]; };

/** Only LOCAL_PEERCRED and LOCAL_PEERPID, at the level SOL_LOCAL. */
EXPORT(int, getsockopt, int fd, int level, int option, void *value, unsigned *size) {
  struct ucred peer;
  unsigned length = sizeof peer;
  if (CALL(getsockopt, fd, SOL_SOCKET, SO_PEERCRED, &peer, &length) < 0) return -1;
  if (level != 0) return fail(ENOPROTOOPT);
  if (option == 2 && *size >= sizeof(int)) return *(int *)value = peer.pid, 0;
  if (option != 1 || *size < sizeof(struct xucred)) return fail(EINVAL);
  *(struct xucred *)value = (struct xucred){0, peer.uid, 1, {peer.gid}};
  return 0;
}

// The requests of terminals. As a serial driver does, it takes an unusual rate only from IOSSIOSPEED.
#include "darwin.h"
#include <asm/termios.h>

struct darwin_termios { uint64_t iflag, oflag, cflag, lflag; uint8_t cc[20]; uint64_t ispeed, ospeed; };

// Each pair is the bits of macOS, and those of Linux.
typedef const unsigned Pairs[][2];
static Pairs INPUT = {
  {1, IGNBRK}, {2, BRKINT}, {4, IGNPAR}, {8, PARMRK}, {0x10, INPCK}, {0x20, ISTRIP}, {0x40, INLCR},
  {0x80, IGNCR}, {0x100, ICRNL}, {0x200, IXON}, {0x400, IXOFF}, {0x800, IXANY}, {0x4000, IUTF8}, {0},
};
static Pairs OUTPUT = {{1, OPOST}, {2, ONLCR}, {0}};
static Pairs CONTROL = {
  {0x100, CS6}, {0x200, CS7}, {0x400, CSTOPB}, {0x800, CREAD}, {0x1000, PARENB}, {0x2000, PARODD},
  {0x4000, HUPCL}, {0x8000, CLOCAL}, {0x30000, CRTSCTS}, {0},
};
static Pairs LOCAL = {
  {1, ECHOKE}, {2, ECHOE}, {4, ECHOK}, {8, ECHO}, {0x40, ECHOCTL}, {0x80, ISIG}, {0x100, ICANON},
  {0x400, IEXTEN}, {0},
};
static Pairs RATES = {{9600, B9600}, {19200, B19200}, {38400, B38400}, {115200, B115200}, {0}};
enum { D_VMIN = 16, D_VTIME = 17 };

static unsigned convert(uint64_t flags, Pairs pairs, int from) {
  unsigned result = 0;
  for (; pairs[0][0]; pairs++) if (flags & pairs[0][from]) result |= pairs[0][!from];
  return result;
}

static int get_settings(int fd, struct darwin_termios *out) {
  struct termios2 now;
  if (CALL(ioctl, fd, TCGETS2, &now) < 0) return -1;
  *out = (struct darwin_termios){
    convert(now.c_iflag, INPUT, 1), convert(now.c_oflag, OUTPUT, 1), convert(now.c_cflag, CONTROL, 1),
    convert(now.c_lflag, LOCAL, 1), {[D_VMIN] = now.c_cc[VMIN], now.c_cc[VTIME]}, now.c_ispeed, now.c_ospeed,
  };
  return 0;
}

static int set_settings(int fd, const struct darwin_termios *given) {
  struct termios2 now;
  if (CALL(ioctl, fd, TCGETS2, &now) < 0) return -1;
  int rate = 0;
  while (RATES[rate][0] && RATES[rate][0] != given->ospeed) rate++;
  if (!RATES[rate][0] || given->ispeed != given->ospeed) return fail(EINVAL);
  now.c_iflag = convert(given->iflag, INPUT, 0);
  now.c_oflag = convert(given->oflag, OUTPUT, 0);
  now.c_cflag = convert(given->cflag, CONTROL, 0) | RATES[rate][1];
  now.c_lflag = convert(given->lflag, LOCAL, 0);
  now.c_cc[VMIN] = given->cc[D_VMIN];
  now.c_cc[VTIME] = given->cc[D_VTIME];
  return CALL(ioctl, fd, TCSETS2, &now);
}

static int set_rate(int fd, const uint64_t *rate) {
  struct termios2 now;
  if (CALL(ioctl, fd, TCGETS2, &now) < 0) return -1;
  now.c_cflag = (now.c_cflag & ~CBAUD) | BOTHER;
  now.c_ispeed = now.c_ospeed = *rate;
  return CALL(ioctl, fd, TCSETS2, &now);
}

EXPORT(int, ioctl, int fd, unsigned long request, AFTER_2 void *data) {
  switch (request) {
    case 0x40487413: return get_settings(fd, data);
    case 0x80487414: return set_settings(fd, data);
    case 0x80085402: return set_rate(fd, data);
    case 0x2000745e: return CALL(ioctl, fd, TCSBRK, 1);
    case 0x2000747b: return CALL(ioctl, fd, TIOCSBRK);
    case 0x2000747a: return CALL(ioctl, fd, TIOCCBRK);
    case 0x40047473: return CALL(ioctl, fd, TIOCOUTQ, data);
    case 0x4004746a: return CALL(ioctl, fd, TIOCMGET, data);
    case 0x8004746c: return CALL(ioctl, fd, TIOCMBIS, data);
    case 0x8004746b: return CALL(ioctl, fd, TIOCMBIC, data);
    case 0x40087468: return CALL(ioctl, fd, TIOCGWINSZ, data);
    case 0x80087467: return CALL(ioctl, fd, TIOCSWINSZ, data);
    case 0x4004667f: return CALL(ioctl, fd, FIONREAD, data);
    default: return fail(ENOTTY);
  }
}

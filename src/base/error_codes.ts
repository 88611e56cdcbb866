/** The OS's error numbers, under the same names everywhere. */
import { os } from "./platform.ts";

// Each list is `NAME:number` pairs. Where a name has several numbers, the first stands for it.
const POSIX =
  "EPERM:1 ENOENT:2 ESRCH:3 EINTR:4 EIO:5 ENXIO:6 E2BIG:7 EBADF:9 ENOMEM:12 EACCES:13 " +
  "EFAULT:14 EBUSY:16 EEXIST:17 EXDEV:18 ENODEV:19 ENOTDIR:20 EISDIR:21 EINVAL:22 ENFILE:23 " +
  "EMFILE:24 ENOTTY:25 ETXTBSY:26 EFBIG:27 ENOSPC:28 ESPIPE:29 EROFS:30 EMLINK:31 EPIPE:32 ERANGE:34";

const LINUX = "EAGAIN:11 EDEADLK:35 ENAMETOOLONG:36 ENOLCK:37 ENOSYS:38 ENOTEMPTY:39 ELOOP:40 " +
  "ENODATA:61 ETIME:62 EPROTO:71 EBADMSG:74 EOVERFLOW:75 EBADFD:77 EILSEQ:84 ENOTSOCK:88 " +
  "EDESTADDRREQ:89 EMSGSIZE:90 EPROTOTYPE:91 EADDRINUSE:98 ENOTSUP:95 ENETDOWN:100 ENETUNREACH:101 ECONNABORTED:103 " +
  "ECONNRESET:104 ENOBUFS:105 ENOTCONN:107 ESHUTDOWN:108 ETIMEDOUT:110 ECONNREFUSED:111 " +
  "EHOSTUNREACH:113 EALREADY:114 EINPROGRESS:115 ESTALE:116 EUCLEAN:117 EREMOTEIO:121 EDQUOT:122 " +
  "ENOMEDIUM:123 ECANCELED:125 ENOKEY:126";

const BSD =
  "EDEADLK:11 EAGAIN:35 EINPROGRESS:36 EALREADY:37 ENOTSOCK:38 EDESTADDRREQ:39 EMSGSIZE:40 " +
  "EPROTOTYPE:41 EADDRINUSE:48 ENOTSUP:45 ENETDOWN:50 ENETUNREACH:51 ECONNABORTED:53 ECONNRESET:54 ENOBUFS:55 ENOTCONN:57 " +
  "ESHUTDOWN:58 ETIMEDOUT:60 ECONNREFUSED:61 ELOOP:62 ENAMETOOLONG:63 EHOSTUNREACH:65 ENOTEMPTY:66 " +
  "EDQUOT:69 ESTALE:70 ENOLCK:77 ENOSYS:78 EOVERFLOW:84";

const WINDOWS =
  "EISDIR:336 ENOENT:2 ENOENT:3 EMFILE:4 EACCES:5 EBADF:6 ENOMEM:8 ENOMEM:14 ENOENT:15 " +
  "EXDEV:17 EROFS:19 ENODEV:20 ENOMEDIUM:21 EIO:1117 EIO:23 ESPIPE:132 EBUSY:170 EBUSY:32 EBUSY:33 " +
  "ENOSPC:112 ENOSPC:39 ENOTSUP:50 ENOENT:53 ECONNRESET:64 ENOENT:67 EEXIST:80 EEXIST:183 EINVAL:87 " +
  "EPIPE:109 EPIPE:232 EPIPE:233 ENOSYS:120 ETIMEDOUT:1460 ETIMEDOUT:121 ENOENT:123 EINVAL:131 " +
  "ENOTEMPTY:145 ENOENT:161 ENAMETOOLONG:206 EFBIG:223 EBUSY:231 ENOTDIR:267 EACCES:740 " +
  "ECANCELED:995 EFAULT:998 EDEADLK:1131 EAGAIN:1237 EDQUOT:1295 EPERM:1314 ELOOP:1921 " +
  "ENOMEDIUM:1112 EBUSY:1224 ECONNREFUSED:1225 ECONNABORTED:1236 ENOMEM:1450 ENOMEM:1453 ENOMEM:1455 " +
  "ENOMEM:1784 ENOMEM:1816 ENOTCONN:536 EACCES:1920 EFBIG:665 ENODEV:1167 ENODEV:55 EINVAL:122 ELOOP:4395 " +
  "ENOTSUP:1 ENOTSOCK:10038 ENETDOWN:10050 ECONNABORTED:10053 ECONNRESET:10054 ENOTCONN:10057";

/**
 * The list for each OS. Only FreeBSD's has a number for `ENOTCAPABLE`: elsewhere `errnoOf` uses that of
 * EPERM.
 */
export const ERROR_NUMBERS: Record<string, string> = {
  linux: `${POSIX} ${LINUX}`,
  darwin: `${POSIX} ${BSD} ECANCELED:89 EILSEQ:92 ENOATTR:93 ENOTSUP:102`,
  freebsd: `${POSIX} ${BSD} ECANCELED:85 ENOTCAPABLE:93`,
  windows: WINDOWS,
};

const WORDS: Record<string, string> = {
  EACCES: "permission denied",
  EADDRINUSE: "the name is in use",
  EAGAIN: "the resource is temporarily unavailable",
  EBADF: "bad descriptor",
  EBUSY: "the resource is busy or locked",
  ECANCELED: "the operation was cancelled",
  ECONNREFUSED: "nobody is listening",
  ECONNRESET: "the peer reset the connection",
  EDEADLK: "it would have to wait for the event loop",
  EDQUOT: "the disk quota is used up",
  EEXIST: "the file already exists",
  EFAULT: "the buffer was detached or shrunk while in use",
  EFBIG: "the file is too large",
  EINVAL: "invalid argument",
  EIO: "input/output error",
  EISDIR: "it is a directory",
  ELOOP: "too many symbolic links",
  EMFILE: "too many open files",
  EMSGSIZE: "the message is too long",
  ENAMETOOLONG: "the name is too long",
  ENFILE: "too many open files in the system",
  ENODEV: "no such device",
  ENOENT: "no such file or directory",
  ENOMEDIUM: "the drive has no medium",
  ENOMEM: "not enough memory",
  ENOSPC: "no space left on the device",
  ENOSYS: "the system does not provide this call",
  ENOTCAPABLE: "the sandbox does not allow it",
  ENOTCONN: "it is not connected",
  ENOTDIR: "a part of the path is not a directory",
  ENOTEMPTY: "the directory is not empty",
  ENOTSUP: "the operation is not supported",
  ENXIO: "no such device or address",
  EPERM: "the operation is not permitted",
  EPIPE: "the other end is closed",
  EROFS: "the file system is read-only",
  ESPIPE: "a stream has no positions",
  ETIMEDOUT: "the operation timed out",
  ETXTBSY: "the file is a running program",
  EXDEV: "the paths are on different file systems",
};

let tables: { codes: Map<number, string>; numbers: Map<string, number> } | undefined;

function load(): NonNullable<typeof tables> {
  const pairs = (ERROR_NUMBERS[os] ?? POSIX).split(" ").map((pair) => pair.split(":"));
  return tables = {
    codes: new Map(pairs.map(([code, number]) => [Number(number), code])),
    numbers: new Map(pairs.reverse().map(([code, number]) => [code, Number(number)])),
  };
}

/** The name of one of this OS's error numbers. */
export function codeOf(errno: number): string {
  return (tables ?? load()).codes.get(errno) ?? "UNKNOWN";
}

export function isKnownCode(code: string): boolean {
  return (tables ?? load()).numbers.has(code);
}

/** This OS's number for a name, or the nearest that it has. */
export function errnoOf(code: string): number {
  const { numbers } = tables ?? load();
  return numbers.get(code) ?? numbers.get(code === "ENOTCAPABLE" ? "EPERM" : "EIO")!;
}

/** Whether a result of the OS is one of these errors. */
export function isError(result: number, ...codes: string[]): boolean {
  return result < 0 && codes.some((code) => result === -errnoOf(code));
}

/** The cause of an error, in words. */
export function wordsFor(code: string, errno: number): string {
  if (os === "windows" && errno === 33) {
    return "another handle holds a lock on that part of the file";
  }
  return WORDS[code] ?? `system error ${errno}`;
}

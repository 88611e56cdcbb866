/** Constants and struct layouts of 64-bit Windows, under the names that its headers use. */

export const WIN = {
  INFINITE: 0xffffffff,

  DELETE: 0x10000,
  READ_CONTROL: 0x20000,
  WRITE_DAC: 0x40000,
  WRITE_OWNER: 0x80000,
  SYNCHRONIZE: 0x100000,
  FILE_READ_DATA: 0x1,
  FILE_LIST_DIRECTORY: 0x1,
  FILE_WRITE_DATA: 0x2,
  FILE_APPEND_DATA: 0x4,
  FILE_READ_ATTRIBUTES: 0x80,
  FILE_WRITE_ATTRIBUTES: 0x100,
  FILE_GENERIC_READ: 0x120089,
  FILE_GENERIC_WRITE: 0x120116,
  THREAD_TERMINATE: 0x1,

  FILE_SHARE_READ: 0x1,
  FILE_SHARE_WRITE: 0x2,
  FILE_SHARE_DELETE: 0x4,
  CREATE_NEW: 1,
  OPEN_EXISTING: 3,
  OPEN_ALWAYS: 4,
  FILE_ATTRIBUTE_READONLY: 0x1,
  FILE_ATTRIBUTE_HIDDEN: 0x2,
  FILE_ATTRIBUTE_SYSTEM: 0x4,
  FILE_ATTRIBUTE_DIRECTORY: 0x10,
  FILE_ATTRIBUTE_NORMAL: 0x80,
  FILE_ATTRIBUTE_SPARSE_FILE: 0x200,
  FILE_ATTRIBUTE_REPARSE_POINT: 0x400,
  FILE_ATTRIBUTE_COMPRESSED: 0x800,
  FILE_ATTRIBUTE_NOT_CONTENT_INDEXED: 0x2000,
  FILE_ATTRIBUTE_ENCRYPTED: 0x4000,
  FILE_FLAG_FIRST_PIPE_INSTANCE: 0x80000,
  FILE_FLAG_BACKUP_SEMANTICS: 0x2000000,
  FILE_FLAG_NO_BUFFERING: 0x20000000,
  FILE_FLAG_OVERLAPPED: 0x40000000,
  SECURITY_IDENTIFICATION: 0x10000,
  SECURITY_SQOS_PRESENT: 0x100000,

  FILE_TYPE_DISK: 1,
  FILE_TYPE_CHAR: 2,
  FILE_TYPE_PIPE: 3,
  FILE_BEGIN: 0,
  FILE_CURRENT: 1,
  STD_INPUT_HANDLE: -10,
  FILE_SKIP_COMPLETION_PORT_ON_SUCCESS: 0x1,
  LOCKFILE_FAIL_IMMEDIATELY: 0x1,
  LOCKFILE_EXCLUSIVE_LOCK: 0x2,
  FILE_DISPOSITION_FLAG_DELETE: 0x1,
  FILE_DISPOSITION_FLAG_POSIX_SEMANTICS: 0x2,
  FILE_DISPOSITION_FLAG_IGNORE_READONLY_ATTRIBUTE: 0x10,
  FILE_RENAME_FLAG_REPLACE_IF_EXISTS: 0x1,
  FILE_RENAME_FLAG_POSIX_SEMANTICS: 0x2,
  IOCTL_DISK_GET_LENGTH_INFO: 0x7405c,
  FSCTL_SET_REPARSE_POINT: 0x900a4,
  FSCTL_GET_REPARSE_POINT: 0x900a8,
  FSCTL_SET_SPARSE: 0x900c4,
  FSCTL_QUERY_ALLOCATED_RANGES: 0x940cf,
  FSCTL_SET_ZERO_DATA: 0x980c8,
  IO_REPARSE_TAG_MOUNT_POINT: 0xa0000003,
  IO_REPARSE_TAG_SYMLINK: 0xa000000c,
  MAXIMUM_REPARSE_DATA_BUFFER_SIZE: 16384,
  SEM_FAILCRITICALERRORS: 0x1,
  WT_EXECUTEINWAITTHREAD: 0x4,

  OWNER_SECURITY_INFORMATION: 0x1,
  DACL_SECURITY_INFORMATION: 0x4,
  SE_DACL_AUTO_INHERIT_REQ: 0x100,
  SE_DACL_AUTO_INHERITED: 0x400,

  PIPE_ACCESS_INBOUND: 0x1,
  PIPE_ACCESS_DUPLEX: 0x3,
  PIPE_SERVER_END: 0x1,
  PIPE_READMODE_MESSAGE: 0x2,
  PIPE_TYPE_MESSAGE: 0x4,
  PIPE_REJECT_REMOTE_CLIENTS: 0x8,
  PIPE_UNLIMITED_INSTANCES: 255,

  ENABLE_PROCESSED_INPUT: 0x1,
  ENABLE_LINE_INPUT: 0x2,
  ENABLE_ECHO_INPUT: 0x4,
  ENABLE_VIRTUAL_TERMINAL_INPUT: 0x200,

  MAXDWORD: 0xffffffff,
  NOPARITY: 0,
  ODDPARITY: 1,
  EVENPARITY: 2,
  ONESTOPBIT: 0,
  TWOSTOPBITS: 2,
  DTR_CONTROL_ENABLE: 1,
  RTS_CONTROL_ENABLE: 1,
  RTS_CONTROL_HANDSHAKE: 2,
  SETRTS: 3,
  CLRRTS: 4,
  SETDTR: 5,
  CLRDTR: 6,
  SETBREAK: 8,
  CLRBREAK: 9,
  MS_CTS_ON: 0x10,
  MS_DSR_ON: 0x20,
  MS_RING_ON: 0x40,
  MS_RLSD_ON: 0x80,

  MEM_COMMIT: 0x1000,
  MEM_RESERVE: 0x2000,
  MEM_DECOMMIT: 0x4000,
  MEM_RELEASE: 0x8000,
  PAGE_READWRITE: 0x4,

  // FILE_INFO_BY_HANDLE_CLASS
  FileBasicInfo: 0,
  FileStandardInfo: 1,
  FileAllocationInfo: 5,
  FileEndOfFileInfo: 6,
  FileAttributeTagInfo: 9,
  FileStorageInfo: 16,
  FileIdInfo: 18,
} as const;

/** Win32 errors that the library acts on. */
export const ERROR = {
  INVALID_FUNCTION: 1,
  FILE_NOT_FOUND: 2,
  ACCESS_DENIED: 5,
  NOT_ENOUGH_MEMORY: 8,
  NO_MORE_FILES: 18,
  LOCK_VIOLATION: 33,
  HANDLE_EOF: 38,
  NOT_SUPPORTED: 50,
  INVALID_PARAMETER: 87,
  BROKEN_PIPE: 109,
  CALL_NOT_IMPLEMENTED: 120,
  FILENAME_EXCED_RANGE: 206,
  PIPE_BUSY: 231,
  NO_DATA: 232,
  PIPE_NOT_CONNECTED: 233,
  MORE_DATA: 234,
  PIPE_CONNECTED: 535,
  OPERATION_ABORTED: 995,
  IO_PENDING: 997,
  NO_SYSTEM_RESOURCES: 1450,
  WORKING_SET_QUOTA: 1453,
  INVALID_USER_BUFFER: 1784,
  NOT_ENOUGH_QUOTA: 1816,
} as const;

/** What only ntdll takes or gives. */
export const NT = {
  STATUS_ALERTED: 0x101,
  STATUS_PENDING: 0x103,
  OBJ_CASE_INSENSITIVE: 0x40,
  OBJ_DONT_REPARSE: 0x1000,
  FILE_OPEN: 1,
  FILE_CREATE: 2,
  FILE_OPEN_IF: 3,
  FILE_DIRECTORY_FILE: 0x1,
  FILE_NO_INTERMEDIATE_BUFFERING: 0x8,
  FILE_SYNCHRONOUS_IO_ALERT: 0x10,
  FILE_SYNCHRONOUS_IO_NONALERT: 0x20,
  FILE_OPEN_REPARSE_POINT: 0x200000,
  FILE_REMOTE_DEVICE: 0x10,
  FILE_RENAME_IGNORE_READONLY_ATTRIBUTE: 0x40,
  SYMLINK_FLAG_RELATIVE: 0x1,
  SE_CREATE_SYMBOLIC_LINK_PRIVILEGE: 35,
  FileFullDirectoryInformation: 2,
  FileBasicInformation: 4,
  FileAccessInformation: 8,
  FileRenameInformation: 10,
  FileLinkInformation: 11,
  FileDispositionInformation: 13,
  FileModeInformation: 16,
  FileNetworkOpenInformation: 34,
  FileDispositionInformationEx: 64,
  FileRenameInformationEx: 65,
  FileFsDeviceInformation: 4,
} as const;

export const OVERLAPPED = {
  sizeof: 32,
  Internal: 0,
  InternalHigh: 8,
  Offset: 16,
  hEvent: 24,
} as const;
export const OVERLAPPED_ENTRY = { sizeof: 32, lpOverlapped: 8 } as const;
export const IO_STATUS_BLOCK = { sizeof: 16 } as const;
export const BY_HANDLE_FILE_INFORMATION = {
  sizeof: 52,
  dwFileAttributes: 0,
  ftCreationTime: 4,
  ftLastAccessTime: 12,
  ftLastWriteTime: 20,
  dwVolumeSerialNumber: 28,
  nFileSizeHigh: 32,
  nFileSizeLow: 36,
  nNumberOfLinks: 40,
  nFileIndexHigh: 44,
  nFileIndexLow: 48,
} as const;
export const FILE_BASIC_INFO = {
  sizeof: 40,
  LastAccessTime: 8,
  LastWriteTime: 16,
  FileAttributes: 32,
} as const;
export const FILE_FULL_DIR_INFO = {
  NextEntryOffset: 0,
  FileAttributes: 56,
  FileNameLength: 60,
  EaSize: 64,
  FileName: 68,
} as const;
export const FILE_STANDARD_INFO = { sizeof: 24, AllocationSize: 0, EndOfFile: 8 } as const;
export const FILE_ZERO_DATA_INFORMATION = {
  sizeof: 16,
  FileOffset: 0,
  BeyondFinalZero: 8,
} as const;
export const FILE_ALLOCATED_RANGE_BUFFER = { sizeof: 16, FileOffset: 0, Length: 8 } as const;
export const FILE_STORAGE_INFO = { sizeof: 28, LogicalBytesPerSector: 0 } as const;
export const FILE_ATTRIBUTE_TAG_INFO = { sizeof: 8, FileAttributes: 0, ReparseTag: 4 } as const;
export const FILE_RENAME_INFO = {
  sizeof: 24,
  ReplaceIfExists: 0,
  RootDirectory: 8,
  FileNameLength: 16,
  FileName: 20,
} as const;
export const UNICODE_STRING = { sizeof: 16, Length: 0, MaximumLength: 2, Buffer: 8 } as const;
export const OBJECT_ATTRIBUTES = {
  sizeof: 48,
  Length: 0,
  RootDirectory: 8,
  ObjectName: 16,
  Attributes: 24,
} as const;
/** A REPARSE_DATA_BUFFER that holds a symlink. */
export const SYMBOLIC_LINK_REPARSE_BUFFER = {
  ReparseTag: 0,
  ReparseDataLength: 4,
  SubstituteNameOffset: 8,
  SubstituteNameLength: 10,
  PrintNameOffset: 12,
  PrintNameLength: 14,
  Flags: 16,
  PathBuffer: 20,
} as const;
export const FILE_ID_INFO = { sizeof: 24, FileId: 8 } as const;
export const FILE_NETWORK_OPEN_INFORMATION = {
  sizeof: 56,
  ChangeTime: 24,
  AllocationSize: 32,
} as const;
export const SECURITY_DESCRIPTOR_RELATIVE = { Control: 2 } as const;
export const FILE_FS_DEVICE_INFORMATION = { sizeof: 8, Characteristics: 4 } as const;
export const SECURITY_ATTRIBUTES = { sizeof: 24, nLength: 0, lpSecurityDescriptor: 8 } as const;
/** Its bit fields fill the 32 bits after `BaudRate`. */
export const DCB = {
  sizeof: 28,
  DCBlength: 0,
  BaudRate: 4,
  ByteSize: 18,
  Parity: 19,
  StopBits: 20,
  XonChar: 21,
  XoffChar: 22,
} as const;
export const COMMTIMEOUTS = {
  sizeof: 20,
  ReadIntervalTimeout: 0,
  ReadTotalTimeoutMultiplier: 4,
  ReadTotalTimeoutConstant: 8,
} as const;
export const COMSTAT = { sizeof: 12, cbOutQue: 8 } as const;

/** What the kernel knows of a handle's volume without asking the file system. */
import { struct } from "../../base/struct.ts";
import { ntdll } from "../abi/kernel32.ts";
import { FILE_FS_DEVICE_INFORMATION, IO_STATUS_BLOCK, NT } from "../abi/windows_abi.ts";

const status = /* @__PURE__ */ struct(IO_STATUS_BLOCK.sizeof);
const answer = /* @__PURE__ */ struct(FILE_FS_DEVICE_INFORMATION.sizeof);

export function isRemote(handle: bigint): boolean {
  const { sizeof, Characteristics } = FILE_FS_DEVICE_INFORMATION;
  const what = NT.FileFsDeviceInformation;
  return ntdll.NtQueryVolumeInformationFile(handle, status.bytes, answer.bytes, sizeof, what) !==
      0 ||
    (answer.view.getUint32(Characteristics, true) & NT.FILE_REMOTE_DEVICE) !== 0;
}

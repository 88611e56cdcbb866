// The host that npm run test:hosts has set up, if any.
import process from "node:process";
import { onlyIf } from "../support/platform.ts";

export const host = process.env.OVERLAPPED_HOST;

/** Test options that skip the test on any other host. */
export const onlyOn = (...hosts: string[]) =>
  onlyIf(hosts.includes(host!), `needs npm run test:hosts, on ${hosts.join(" or ")}`);

/** The `f_type` that `statfs` gives for each file system. */
export const MAGIC = {
  ext4: 0xef53,
  xfs: 0x58465342,
  btrfs: 0x9123683e,
  overlayfs: 0x794c7630,
  vfat: 0x4d44,
  nfs: 0x6969,
};

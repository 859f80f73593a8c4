import fs from 'node:fs';

const { statfsSync } = fs;

/** The `statfs` types of ext2/3/4, XFS, Btrfs, tmpfs, ramfs, overlayfs, ZFS, F2FS and bcachefs. */
const LOCAL_FILE_SYSTEMS = new Set([
  0xef53, 0x58465342, 0x9123683e, 0x01021994, 0x858458f6, 0x794c7630, 0x2fc12fc1, 0xf2f52010, 0xca451a4e,
]);

/** Whether `dir` is on a local file system of Linux, where inotify sees every write. Throws if `dir` is missing. */
export function reportsEveryWrite(dir: string): boolean {
  return LOCAL_FILE_SYSTEMS.has(statfsSync(dir).type >>> 0);
}

// Stands in for @std/path where JSR cannot be reached. Signatures must match the real package.
export { basename, join } from "node:path";
export { fileURLToPath as fromFileUrl, pathToFileURL as toFileUrl } from "node:url";

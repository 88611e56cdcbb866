import { assertEquals, assertNotEquals } from "@std/assert";
import { windowsRefusal } from "../../src/os/windows/names.ts";
import { describe, test } from "../support/harness.ts";

describe("Windows names", () => {
  test("devices, drives, streams and names that Windows shortens are refused", () => {
    const devices = [
      "CON",
      "nul.txt",
      "COM¹",
      "lpt³.a.b",
      "Aux .txt",
      "a/prn/b",
      "conout$",
      "COM9",
    ];
    const elsewhere = ["C:x", "C:\\x", "\\\\?\\", "\\\\.\\x", "\\x", "//x/y", "\\??\\x"];
    const altered = ["file:stream", "a::$DATA", "name.", "name ", "a.\\b", "...", ".. ", "a/ /b"];
    for (const path of [...devices, ...elsewhere, ...altered]) {
      assertNotEquals(windowsRefusal(path), null, path);
    }
  });

  test("names that only resemble them pass", () => {
    const paths = ["console", "a.nul", "COM10", "com", "nul_.txt", ".a", "a b", " a", "a/..\\./b/"];
    for (const path of paths) assertEquals(windowsRefusal(path), null, path);
  });
});

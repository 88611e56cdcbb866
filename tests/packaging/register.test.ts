import { assertEquals } from "@std/assert";
import { answersHere, preloading } from "../register/preload.ts";
import { specifier } from "../support/child.ts";
import { test } from "../support/harness.ts";
import { quickOnBun } from "../support/parts.ts";
import { isDeno, runWords } from "../support/platform.ts";
import { Project, withTools } from "./project.ts";

test(
  "register is preloaded from the tarball, and the library works beside it",
  async (t) => {
    const project = new Project(t);
    await project.installWithNpm();
    project.write(
      "app.js",
      `import { readFile } from "node:fs/promises";
    import { isAnsweredAtOnce } from ${specifier("../register/turns.mjs")};
    console.log(String(await isAnsweredAtOnce(() => readFile("app.js"))));`,
    );
    // With --no-config Deno would not read package.json.
    const plain = runWords().filter((word) => word !== "--no-config");
    // Its --preload takes no name of a package.
    const entry = isDeno ? "./node_modules/@overlapped/io/register.js" : "@overlapped/io/register";
    const registered = [...plain, ...preloading(entry)];
    assertEquals(await project.run(...registered, "app.js"), "true\n");
    await project.assertWorks(...registered, "main.js");
  },
  { ...withTools, ...answersHere, ...quickOnBun },
);

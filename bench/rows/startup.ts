/** A script that imports, opens and reads, against the same script on node:fs/promises. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { bytesAt, manyFiles, PAGE } from "../data.ts";
import { LIBRARY_URL } from "../library.ts";
import type { Contender, Role, Row, Target } from "../model.ts";
import { CURRENT, deno, executableOf, preloading } from "../runtime.ts";
import { quantile } from "../statistics.ts";
import { atMost } from "./targets.ts";

/** Unpacks the tarball as npm would, once for the whole run. */
function install(project: string): void {
  const directory = join(project, "node_modules", "@overlapped", "io");
  if (fs.existsSync(directory)) return;
  const tarball = join(project, "package.tgz");
  execFileSync(executableOf("node"), ["scripts/pack.mjs", tarball], {
    cwd: fileURLToPath(new URL(".", LIBRARY_URL)),
    stdio: "pipe",
  });
  fs.mkdirSync(directory, { recursive: true });
  execFileSync("tar", ["-xzf", tarball, "--strip-components=1", "-C", directory]);
}

function launches(
  name: string,
  role: Role,
  cwd: string,
  source: string,
  preload?: string,
): Contender {
  const script = join(cwd, `${role}.js`);
  fs.writeFileSync(script, source);
  const args = [...preloading(preload), script];
  function launch(): number {
    const start = performance.now();
    execFileSync(executableOf(CURRENT), args, { cwd, timeout: 60_000 });
    return performance.now() - start;
  }
  return {
    name,
    role,
    warmUp: () => Promise.resolve(void launch()), // Fills the runtime's cache of compiled code.
    round: () => Promise.resolve({ value: quantile([launch(), launch(), launch()], 0.5) }),
  };
}

function projectIn(common: string, from: "checkout" | "tarball"): string {
  const project = join(common, from);
  fs.mkdirSync(project, { recursive: true });
  const dependencies = from === "tarball" ? { "@overlapped/io": "*" } : {};
  fs.writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module", dependencies }));
  if (from === "tarball") install(project);
  return project;
}

/** Reads one file, and writes another. */
function copyingScript(specifier: string, scratch: string): string {
  const [from, to] = [manyFiles(scratch, 1, PAGE)[0], join(scratch, "copy")];
  return `
    import { readFile, writeFile } from "${specifier}";
    const bytes = await readFile(${JSON.stringify(from)});
    if (bytes.length !== ${PAGE}) throw "wrong size";
    await writeFile(${JSON.stringify(to)}, bytes);`;
}

const READ_AND_WRITE: Row = {
  id: "startup-write",
  title: "time of a script that reads and writes a file, from npm, against `node:fs`",
  unit: "ms",
  targets: [atMost({ deno: 1.1, bun: 3.9, node: 2.5 }, "ratio", "baseline")],
  contenders({ common, scratch }) {
    const project = projectIn(common, "tarball");
    return [
      launches("library", "library", project, copyingScript("@overlapped/io", scratch)),
      launches("node:fs/promises", "baseline", project, copyingScript("node:fs/promises", scratch)),
    ];
  },
};

const REGISTER: Row = {
  id: "startup-register",
  title: "time that `register` adds to such a script on `node:fs`",
  unit: "ms",
  targets: [atMost(15, "difference", "baseline")],
  contenders({ common, scratch }) {
    const project = projectIn(common, "tarball");
    const script = copyingScript("node:fs/promises", scratch);
    // Deno's --preload takes no name of a package.
    const entry = deno ? "./node_modules/@overlapped/io/register.js" : "@overlapped/io/register";
    return [
      launches("register", "library", project, script, entry),
      launches("unchanged", "baseline", project, script),
    ];
  },
};

function startupRow(from: "checkout" | "tarball", title: string, limit: Target["limit"]): Row {
  return {
    id: `startup-${from}`,
    title: `start-up time ${title}, against \`node:fs\``,
    unit: "ms",
    targets: [atMost(limit, "ratio", "baseline")],
    contenders({ common, scratch }) {
      const project = projectIn(common, from);
      const [path] = manyFiles(scratch, 1, PAGE);
      const script = (specifier: string, read: string): string => `
        import { open } from "${specifier}";
        const file = await open(${JSON.stringify(path)});
        const page = new Uint8Array(${PAGE});
        await file.${read};
        await file.close();
        if (page.subarray(-8).join() !== "${bytesAt(path, PAGE - 8, 8)}") throw "wrong bytes";`;
      const ours = script(from === "tarball" ? "@overlapped/io" : LIBRARY_URL, "readAt(page, 0)");
      const theirs = script("node:fs/promises", `read(page, 0, ${PAGE}, 0)`);
      return [
        launches("library", "library", project, ours),
        launches("node:fs/promises", "baseline", project, theirs),
      ];
    },
  };
}

export const STARTUP: Row[] = [
  startupRow("checkout", "from a checkout", { deno: 1.5, bun: 3.5, node: Infinity }),
  startupRow("tarball", "from npm", { deno: 1.1, bun: 2.5, node: 2.5 }),
  READ_AND_WRITE,
  REGISTER,
];
